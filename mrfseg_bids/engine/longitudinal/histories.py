"""Each lesion's identity through the visits, and what has become of it since the visit before."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ...core.comparison import FollowedLesion, Status
from ...core.tissues import LESION, SMALLEST_ML
from ..grids.lattice import Floats
from ..grids.parts import parts
from ..types import History, Segmentation, Volume
from .lesions import ABSENT, Lesions
from .template import Space
from .territories import nearest, numbered, points_of, territories
from .voxels import Voxels

#: A change counts from so many standard deviations, and if a ball's diameter changes by so many mm.
_SIGNIFICANT, _LEAST_MM = 3.0, 0.5
LOG = []


def status_of(before: float, after: float, deviation: float) -> Status:
    """Name the change of a lesion from its ml at two visits, and the standard deviation of that."""
    diameters = 10 * np.cbrt(6 / np.pi * np.maximum([before, after], 0))
    least = max(_SIGNIFICANT * deviation, SMALLEST_ML)
    if abs(after - before) < least or np.ptp(diameters) < _LEAST_MM:
        return "stable"
    if after > before:
        return "new" if before < ABSENT * after else "enlarging"
    return "shrinking"


@dataclass(frozen=True)
class Histories:
    """The lesions of all visits at some ``nodes`` of a space: those in a lesion or its rim.

    ``ids`` (n,) holds each node's lesion, numbered by the visit that first has it and then from the
    largest. ``ml`` (visits, n) is its volume at each visit, which counts where it is ``covered``.
    """

    space: Space
    nodes: NDArray[np.intp]
    ids: NDArray[np.intp]
    ml: Floats
    covered: NDArray[np.bool_]
    measured: Lesions

    @classmethod
    def of(
        cls, measured: Lesions, maps: Floats, ml: Floats, covered: NDArray[np.bool_], space: Space
    ) -> Self:
        """``maps`` (visits, nodes) outlines the lesions, and ``ml`` holds their volumes."""
        numbers = territories(maps, space)
        nodes = np.flatnonzero(numbers)
        numbers, ml = numbers[nodes] - 1, ml[:, nodes]
        sums = np.array([np.bincount(numbers, own) for own in ml])
        first = np.vstack([sums >= SMALLEST_ML, np.ones(sums.shape[1], bool)]).argmax(axis=0)
        ranks = np.lexsort((-sums.max(axis=0), first)).argsort()
        return cls(space, nodes, ranks[numbers] + 1, ml, covered[nodes], measured)

    def of_visit(self, n: int, volume: Volume, fit: Segmentation, voxels: Voxels) -> History:
        """Follow the lesions of a visit's last fit, whose ``voxels`` are placed in the space."""
        own, rows = parts(fit.labels == LESION.label)
        counted = np.bincount(rows)[rows] * volume.voxel_ml >= SMALLEST_ML
        own, rows = own[:, counted], np.unique(rows[counted], return_inverse=True)[1]
        points, places = voxels.place(own), points_of(self.nodes, self.space)
        under = nearest(places, points)
        each = [own[:, rows == row] for row in range(rows.max(initial=-1) + 1)]
        # A lesion that lies beyond the space gets an id that no other visit can give.
        spare = self.ids.max(initial=0) + 1 + n + len(self.ml) * np.arange(len(each))
        ids = [self._id(under[rows == row], other) for row, other in enumerate(spare)]
        steps: list[tuple[Status | None, float | None]] = [(None, None)] * len(each)
        if compared := n > 0 and self.measured.compared:
            seen = np.append(self.covered, False)[under]
            owners = self._owners(n, points[seen], rows[seen], under[seen], len(each))
            for row, (before, after, deviation) in enumerate(self._changes(n, owners, len(each))):
                status = status_of(before, after, deviation)
                if row < len(steps) and seen[rows == row].mean() > 0.5:
                    steps[row] = status, after - before
                    LOG.append((status, before, after, deviation, points[rows == row].mean(0)))
                elif row >= len(steps) and status == "shrinking" and after < ABSENT * before:
                    mine = np.flatnonzero(owners == row)
                    core = mine[self.ml[n - 1, mine] >= self.ml[n - 1, mine].max() / 2]
                    each.append(voxels.at(self.nodes[core], self.space))
                    ids.append(int(self.ids[core[0]]))
                    steps.append(("resolved", after - before))
        lesions = [
            FollowedLesion(
                name,
                apply_affine(volume.affine, where.mean(axis=1)).tolist(),
                where.shape[1] * volume.voxel_ml * (status != "resolved"),
                status,
                change,
            )
            for name, where, (status, change) in zip(ids, each, steps, strict=True)
        ]
        numbers = np.repeat(np.arange(len(each)), [where.shape[1] for where in each])
        return History(lesions, np.hstack([own[:, :0], *each]), numbers, compared)

    def _id(self, under: NDArray[np.intp], spare: int) -> int:
        found = self.ids[under[under >= 0]]
        return int(np.bincount(found).argmax() if len(found) else spare)

    def _owners(
        self, n: int, points: NDArray, rows: NDArray, under: NDArray, count: int
    ) -> NDArray[np.intp]:
        """Give each covered node to the nearest of a visit's lesions that has its id, or else -1.

        The lesions of the visit before that none of the ``count`` rows overlaps are numbered on.
        """
        had = np.zeros(len(self.space.index), np.float32)
        had[self.nodes] = self.ml[n - 1] * self.covered / self.space.node_ml
        earlier = numbered(self.space.smooth(had[None])[0] > 0.2, self.space)[self.nodes]
        lost = np.flatnonzero((earlier > 0) & ~np.isin(earlier, earlier[under]) & self.covered)
        owners = np.r_[rows, count + np.unique(earlier[lost], return_inverse=True)[1], -1]
        places = np.c_[points_of(self.nodes, self.space), 1e4 * self.ids]
        seeds = np.vstack([np.c_[points, places[under, 3]], places[lost]])
        return np.where(self.covered, owners[nearest(seeds, places, 1e3)], -1)

    def _changes(self, n: int, owners: NDArray[np.intp], count: int) -> list[list[float]]:
        """Return each owner's ml before and after, and the standard deviation of the change."""
        noise = self.measured.noise[n - 1 : n + 1, self.nodes].sum(axis=0)
        before, after, variance = (
            np.bincount(owners + 1, values, count + 1)[1:]
            for values in (*self.ml[n - 1 : n + 1], noise)
        )
        variance = variance + self.measured.gains[n - 1 : n + 1].sum() * np.square(
            (before + after) / 2
        )
        return np.c_[before, after, np.sqrt(variance)].tolist()
