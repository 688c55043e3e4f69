"""Each lesion's identity through the visits, and what has become of it since the visit before."""

from itertools import count

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ....core.comparison import (
    ENLARGING,
    NEW,
    RESOLVED,
    SHRINKING,
    STABLE,
    FollowedLesion,
    Status,
)
from ....core.tissues import LESION, SMALLEST_ML
from ...grids.lattice import Floats
from ...grids.parts import parts
from ...types import History, Volume
from ..template import Space
from ..voxels import Voxels
from .change import ABSENT, Lesions
from .territories import nearest, territories

#: A change counts from so many standard deviations, and if a ball's diameter changes by so many mm.
_SIGNIFICANT, _LEAST_MM = 3.0, 0.5

Mask = NDArray[np.bool_]


def status_of(before: float, after: float, deviation: float) -> Status:
    """Name a change from one volume in ml to another, given its standard deviation."""
    diameters = 10 * np.cbrt(6 / np.pi * np.maximum([before, after], 0))
    least = max(_SIGNIFICANT * deviation, SMALLEST_ML)
    if abs(after - before) < least or np.ptp(diameters) < _LEAST_MM:
        return STABLE
    if after > before:
        return NEW if before < ABSENT * after else ENLARGING
    return RESOLVED if after < ABSENT * before else SHRINKING


class Tracker:
    """Follows lesions through the visits, which it must be shown in the order of time.

    ``maps`` (visits, n) outlines them at the nodes of a space, and ``ml`` holds their volumes,
    which are compared where they are ``covered``. At each visit, every node in or around a lesion
    is given to the nearest one that is listed.
    """

    def __init__(
        self, measured: Lesions, maps: Floats, ml: Floats, covered: Mask, space: Space
    ) -> None:
        numbers = territories(maps, space)
        self._nodes = nodes = np.flatnonzero(numbers)
        # The fourth coordinate keeps a territory's nodes to the lesions that lie in it.
        self._places = np.c_[space.points(nodes), 1e4 * numbers[nodes]]
        self._ml, self._noise = ml[:, nodes], measured.noise[:, nodes]
        self._covered = covered[nodes]
        self._measured, self._space, self._unused = measured, space, count(1)
        #: At each node, the id that it last had, or 0; and its lesion at the last visit, or -1.
        self._ids, self._rows = np.zeros(len(nodes), int), np.full(len(nodes), -1)

    def follow(self, n: int, volume: Volume, labels: NDArray[np.uint8], voxels: Voxels) -> History:
        """Return the history of the lesions in the last labels of visit ``n``."""
        listed = _listed(labels, volume.voxel_ml)
        rows = np.repeat(np.arange(len(listed)), [own.shape[1] for own in listed])
        points = voxels.place(np.hstack([np.zeros((3, 0), np.intp), *listed]))
        under = nearest(self._places[:, :3], points)
        rows, points, under = rows[under >= 0], points[under >= 0], under[under >= 0]
        seeds = np.c_[points, self._places[under, 3]]
        owners = np.append(rows, -1)[nearest(seeds, self._places, 1e3)]
        compared = n > 0 and self._measured.compared
        gone = self._resolved(n, self._rows[under]) if compared else []
        owners[np.isin(self._rows, gone)] = -1

        lesions, ids = [], self._ids.copy()
        for row, own in enumerate(listed):
            mine = owners == row
            seen = self._covered[under[rows == row]].sum() > own.shape[1] / 2
            step = self._step(n, mine) if compared and seen else (None, None)
            ids[mine] = name = self._id(n, mine, NEW in step)
            size = own.shape[1] * volume.voxel_ml
            lesions.append(FollowedLesion(name, _centre(own, volume), size, *step))
        for row in gone:
            mine = np.flatnonzero(self._rows == row)
            had = self._ml[n - 1, mine]
            listed.append(voxels.at(self._nodes[mine[had >= had.max() / 2]], self._space))
            name, centre = int(self._ids[mine[0]]), _centre(listed[-1], volume)
            lesions.append(FollowedLesion(name, centre, 0.0, RESOLVED, -float(had.sum())))
        self._ids, self._rows = ids, owners
        numbers = np.repeat(np.arange(len(listed)), [own.shape[1] for own in listed])
        return History(lesions, np.hstack([np.zeros((3, 0), np.intp), *listed]), numbers, compared)

    def _change(self, n: int, nodes: Mask) -> tuple[float, float, float]:
        """Return the ml at some nodes before and after, and the change's standard deviation."""
        nodes = nodes & self._covered
        before, after = self._ml[n - 1 : n + 1, nodes].sum(axis=1).tolist()
        gain = self._measured.gains[n - 1 : n + 1].sum() * (before + after) ** 2 / 4
        return before, after, float(self._noise[n - 1 : n + 1, nodes].sum() + gain) ** 0.5

    def _resolved(self, n: int, occupied: NDArray[np.intp]) -> list[int]:
        """List the last visit's lesions that have gone, and that no lesion now lies in."""
        rows = np.setdiff1d(self._rows, [-1, *occupied]).tolist()
        return [row for row in rows if status_of(*self._change(n, self._rows == row)) == RESOLVED]

    def _step(self, n: int, nodes: Mask) -> tuple[Status, float]:
        """Return the status and the change in ml of a lesion that is there."""
        before, after, deviation = self._change(n, nodes)
        status = status_of(before, after, deviation)
        return SHRINKING if status == RESOLVED else status, after - before

    def _id(self, n: int, nodes: Mask, is_new: bool) -> int:
        """Return the id that most of a lesion had, or else one that no lesion has had."""
        # A new lesion has an old id only if it is one that had resolved.
        nodes = nodes & (self._ids > 0) & ~(is_new & (self._rows >= 0))
        if not nodes.any():
            return next(self._unused)
        return int(np.bincount(self._ids[nodes], self._ml[n, nodes].clip(1e-9)).argmax())


def _centre(voxels: NDArray[np.intp], volume: Volume) -> list[float]:
    return apply_affine(volume.affine, voxels.mean(axis=1)).tolist()


def _listed(labels: NDArray[np.uint8], voxel_ml: float) -> list[NDArray[np.intp]]:
    """Return the voxels (3, n) of each lesion that a scan's table lists, from the largest."""
    voxels, numbers = parts(labels == LESION.label)
    sizes = np.bincount(numbers)
    order = np.argsort(-sizes, kind="stable")
    return [voxels[:, numbers == n] for n in order if sizes[n] * voxel_ml >= SMALLEST_ML]
