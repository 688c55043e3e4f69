"""Each lesion's identity through the visits, and what has become of it since the visit before."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ...core.comparison import FollowedLesion, Status
from ...core.tissues import LESION, SMALLEST_ML
from ..grids.lattice import Floats
from ..grids.parts import parts
from ..types import History, Segmentation, Volume
from .redrawing import Voxels
from .template import Space


def _status(before: float, after: float) -> Status:
    if abs(after - before) < max(0.03, 0.2 * min(before, after)):
        return "stable"
    if after > before:
        return "new" if before < after / 4 else "enlarging"
    return "shrinking"


def follow(
    volume: Volume,
    fit: Segmentation,
    voxels: Voxels,
    maps: Sequence[Floats],
    n: int,
    covered: NDArray[np.bool_],
    space: Space,
) -> History:
    """Follow the lesions of visit ``n``, given all visits' ``maps`` of them at the nodes."""
    inside = np.max(maps, axis=0) > 0.1
    ids = np.zeros(len(inside), np.intp)
    ids[inside] = parts(space.dense(inside))[1] + 1
    ml = [np.bincount(ids, own) * space.node_ml for own in maps]
    at = np.zeros(volume.shape, np.intp)
    at.put(voxels.index, space.dense(ids).take(space.grid.nearest(voxels.points)))
    own, numbers = parts(fit.labels == LESION.label)
    lesions, places = [], []

    def add(name: int, where: NDArray, size: float, status: Status | None) -> None:
        centre = apply_affine(volume.affine, where.mean(axis=1)).tolist()
        change = float(ml[n][name] - ml[n - 1][name]) if n else None
        lesions.append(FollowedLesion(name, centre, size, status, change))
        places.append(where)

    for number in np.flatnonzero(np.bincount(numbers) * volume.voxel_ml >= SMALLEST_ML):
        where = own[:, numbers == number]
        name = int(at[*where].max())
        status = _status(ml[n - 1][name], ml[n][name]) if n else None
        add(name, where, where.shape[1] * volume.voxel_ml, status)
    for name in np.flatnonzero((ml[n - 1] > 0.03) & (ml[n] < ml[n - 1] / 4) & bool(n)).tolist():
        if name and all(name != lesion.id for lesion in lesions):
            add(name, np.argwhere(at == name).T, 0.0, "resolved")
    numbers = np.repeat(np.arange(len(places)), [where.shape[1] for where in places])
    return History(lesions, np.hstack([own[:, :0], *places]), numbers, n > 0)
