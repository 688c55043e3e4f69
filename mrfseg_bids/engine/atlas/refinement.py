"""A finer warp of the atlas, which matches its tissue maps to those of a finished fit.

Fractions look the same whatever the contrast, so the match is a sum of squares. Each round takes
a damped Gauss-Newton step, pooled over a neighbourhood, and then smooths the whole displacement.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...core.tissues import BRAIN, GM, WM, is_intracranial
from ..grids.lattice import Box, Lattice
from ..grids.separable import apply_separable
from ..grids.trilinear import locate, read, sample
from ..kernels.jit import kernel
from ..kernels.workers import Workers
from ..transforms.warp import Warp
from ..types import FULL, Segmentation, Volume
from .coarse_warp import REACH

#: Holds back the step where the maps are flat, in 1 / mm².
DAMPING = 0.002
#: Sharp edges swing from step to step. So many of the last steps are halved, to damp that.
_LANDING = 4


class ReferenceMaps:
    """The atlas's shares (a, b, c) of WM, and of GM and WM together, to which a fit is matched.

    They lie ``spacing`` mm apart from ``origin`` on. ``maps`` (a, b, c, 4) pads them with zeros.
    """

    def __init__(self, wm: NDArray, tissue: NDArray, origin: ArrayLike, spacing: float) -> None:
        self.maps = np.zeros((*wm.shape, 4), np.float32)
        self.maps[..., 0], self.maps[..., 1] = wm, tissue
        self.origin, self.spacing = np.array(origin, float), spacing

    def tissue_at(self, places: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the share (...) of GM and WM together at places (3, ...) in atlas mm."""
        found = sample(self.maps[None, ..., 1], places.reshape(3, -1), self.origin, self.spacing)
        return found.reshape(places.shape[1:])


@dataclass(frozen=True)
class Resolution:
    """``rounds`` steps on cells of ``cell`` mm. Gaussians smooth each step over ``pooling`` mm, and
    the displacement after it over ``stiffness`` mm.
    """

    cell: float
    pooling: float
    stiffness: float
    rounds: int


def refine(
    volume: Volume,
    segmentation: Segmentation,
    warp: Warp,
    box: Box,
    reference: ReferenceMaps,
    levels: Iterable[Resolution],
    workers: Workers,
) -> Warp:
    """Improve a warp within a box of the volume. The result holds for that box alone."""
    voxels, seen = Lattice.over(box), _observe(volume, segmentation, box)
    per_mm = 1 / volume.spacing
    for level in levels:
        cells, nodes = volume.cells(box, level.cell), volume.cells(box, 2 * level.cell)
        observed = np.array(
            workers.map(partial(apply_separable, matrices=voxels.mean(cells)), seen[:, None])
        )
        observed = observed.reshape(3, -1) / np.float32(FULL)
        pool, spread = cells.blurring(nodes, level.pooling * per_mm), nodes.linear(cells)
        relax = nodes.blurring(nodes, level.stiffness * per_mm)
        start = warp.on(cells)
        places = start.copy()
        shift = np.zeros((3, *nodes.shape), np.float32)
        forces = np.zeros((4, *cells.shape), np.float32)
        for left in range(level.rounds, 0, -1):
            workers.split(
                _forces,
                observed.shape[1],
                *(reference.maps, reference.origin, reference.spacing),
                *(places.reshape(3, -1), observed, forces.reshape(4, -1)),
                parts=workers.threads,
            )
            pooled = np.array(workers.map(partial(apply_separable, matrices=pool), forces))
            goal = apply_separable(shift + REACH * pooled[:3] / (pooled[3] + DAMPING), relax)
            shift += (goal - shift) * (1 if left > _LANDING else 0.5)
            workers.map(partial(_move, start, shift, spread, places), range(3))
        warp = Warp(cells, places)
    return warp


def _move(start: NDArray, shift: NDArray, spread: list, out: NDArray, axis: int) -> None:
    np.add(start[axis], apply_separable(shift[axis], spread), out=out[axis])


def _observe(volume: Volume, segmentation: Segmentation, box: Box) -> NDArray[np.uint8]:
    """Return the scan's side of ``ReferenceMaps.maps``, and the share of each voxel that counts.

    A lesion or a trained class hides the anatomy, so it counts no more than what was not measured.
    """
    maps, counts = segmentation.maps, volume.measured(box)
    if volume.lesions is not None:
        counts = counts & ~volume.lesions[box]
    weight = np.full(counts.shape, FULL, np.uint8)
    for tissue in filter(is_intracranial, maps.keys() - BRAIN):
        weight -= maps[tissue][box]
    return np.array([maps[WM][box], maps[WM][box] + maps[GM][box], weight]) * counts


@kernel
def _forces(
    start: int,
    stop: int,
    maps: NDArray,
    origin: NDArray,
    spacing: float,
    places: NDArray,
    observed: NDArray,
    out: NDArray,
) -> None:
    """Write each cell's residual times the atlas's gradient, and that gradient's square."""
    for n in range(start, stop):
        weight = observed[2, n]
        if weight == 0:
            continue
        i, u = locate((places[0, n] - origin[0]) / spacing, maps.shape[0])
        j, v = locate((places[1, n] - origin[1]) / spacing, maps.shape[1])
        k, w = locate((places[2, n] - origin[2]) / spacing, maps.shape[2])
        values, by_x, by_y, by_z = read(maps, (i, j, k), u, v, w)
        # Beyond the maps nothing is known. Their pull fades out over the outermost cell.
        x, y, z = i + u, j + v, k + w
        scale = min(x, y, z, maps.shape[0] - 1 - x, maps.shape[1] - 1 - y, maps.shape[2] - 1 - z)
        scale = min(scale, 1.0) / spacing
        wm, tissue = observed[0, n] - weight * values[0], observed[1, n] - weight * values[1]
        square = 0.0
        for axis, rise in enumerate((by_x, by_y, by_z)):
            out[axis, n] = scale * (wm * rise[0] + tissue * rise[1])
            square += rise[0] ** 2 + rise[1] ** 2
        out[3, n] = weight * square * scale / spacing
