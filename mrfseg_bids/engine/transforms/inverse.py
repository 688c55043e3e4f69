"""The inverse of a warp, by Newton's method."""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Floats, transform
from ..grids.trilinear import locate, read
from ..kernels.jit import inline, kernel
from ..kernels.workers import Workers
from .jacobian import determinant
from .warp import Warp

#: The inverse is sought to this many mm, in at most so many steps.
_TOLERANCE, _STEPS = 0.005, 60


def invert(warp: Warp, affine: Affine, places: Floats, workers: Workers) -> Floats:
    """Return the points (3, ...) that a warp without folds takes to places (3, ...) in mm."""
    to_places = affine @ warp.nodes.affine
    rows = transform(np.linalg.inv(to_places), places.reshape(3, -1))
    rows = rows.reshape(3, -1, places.shape[-1])
    quads = np.zeros((*np.maximum(warp.nodes.shape, 2), 4), np.float32)
    quads[..., :3] = np.moveaxis(warp.in_steps(affine), 0, -1)
    tolerance = _TOLERANCE / np.linalg.norm(to_places[:3, :3], 2)
    workers.split(_invert, rows.shape[1], quads, tolerance**2, rows)
    return transform(warp.nodes.affine, rows.reshape(3, -1)).reshape(places.shape)


@inline
def _newton(quads: NDArray, point: tuple, goal: tuple) -> tuple:
    """Return how far a point lands from its goal, squared, and the step that should get there."""
    x, y, z = point
    (i, u), (j, v) = locate(x, quads.shape[0]), locate(y, quads.shape[1])
    k, w = locate(z, quads.shape[2])
    shift, by_x, by_y, by_z = read(quads, (i, j, k), u, v, w)
    on_x, on_y = 0 <= x <= quads.shape[0] - 1, 0 <= y <= quads.shape[1] - 1
    on_z = 0 <= z <= quads.shape[2] - 1
    a = 1.0 + on_x * by_x[0], 0.0 + on_x * by_x[1], 0.0 + on_x * by_x[2]
    b = 0.0 + on_y * by_y[0], 1.0 + on_y * by_y[1], 0.0 + on_y * by_y[2]
    c = 0.0 + on_z * by_z[0], 0.0 + on_z * by_z[1], 1.0 + on_z * by_z[2]
    miss = goal[0] - x - shift[0], goal[1] - y - shift[1], goal[2] - z - shift[2]
    scale = 1 / max(determinant(a, b, c), 1e-4)
    dx, dy, dz = determinant(miss, b, c), determinant(a, miss, c), determinant(a, b, miss)
    return miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2, (scale * dx, scale * dy, scale * dz)


@kernel
def _invert(start: int, stop: int, quads: NDArray, tolerance: float, rows: NDArray) -> None:
    """Replace goals (3, rows, n) by the points that land on them, each sought beside the last."""
    for j in range(start, stop):
        offset = 0.0, 0.0, 0.0
        for k in range(rows.shape[2]):
            goal = rows[0, j, k] + 0.0, rows[1, j, k] + 0.0, rows[2, j, k] + 0.0
            best = goal[0] + offset[0], goal[1] + offset[1], goal[2] + offset[2]
            (least, step), reach = _newton(quads, best, goal), 1.0
            for _ in range(_STEPS):
                if least < tolerance:
                    break
                x, y, z = best
                trial = x + reach * step[0], y + reach * step[1], z + reach * step[2]
                miss, onward = _newton(quads, trial, goal)
                # A short step is taken even uphill: it may be what crosses into the next cell.
                if miss < least or reach < 0.1:
                    best, least, step, reach = trial, miss, onward, 1.0
                else:
                    reach /= 2
            offset = best[0] - goal[0], best[1] - goal[1], best[2] - goal[2]
            rows[0, j, k], rows[1, j, k], rows[2, j, k] = best
