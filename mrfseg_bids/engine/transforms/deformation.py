"""A map from voxels to places that is defined everywhere, folds nowhere, and so has an inverse.

    place(v) = A v + u(v)

A is affine. The displacement u is trilinear between its nodes, and beyond them it stays as it is
at the edge.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Lattice, transform
from ..grids.separable import blur
from ..grids.trilinear import locate, read
from ..grids.weights import ramp
from ..kernels.jit import inline, kernel
from ..kernels.workers import Workers
from ..types import FitError, Warp

#: The least Jacobian determinant, as a share of the affine's. From thrice that on, u is left be.
LEAST_JACOBIAN = 0.02
_SMOOTHINGS = 200
#: The inverse is sought to this many mm, in at most so many steps.
_TOLERANCE, _STEPS = 0.005, 60


@dataclass(frozen=True)
class Deformation:
    """``matrix`` (4, 4) is A, and ``shift`` (3, i, j, k) is u at ``nodes``."""

    matrix: NDArray[np.float64]
    nodes: Lattice
    shift: NDArray[np.float32]

    @classmethod
    def of(cls, warp: Warp, matrix: NDArray[np.float64]) -> Self:
        affine = transform(matrix, warp.nodes.points()).reshape(warp.places.shape)
        return cls(matrix, warp.nodes, warp.places - affine)

    def on(self, lattice: Lattice) -> Warp:
        """The same map, at another lattice's points."""
        places = self.nodes.resampled(self.shift, lattice)
        places += transform(self.matrix, lattice.points()).reshape(places.shape)
        return Warp(lattice, places)

    def least_jacobians(self, workers: Workers) -> NDArray[np.float32]:
        """At each node, the least determinant in the eight cells around, over the affine's."""
        padded = np.pad(self._in_steps(), [(0, 0), *[(1, 1)] * 3], "edge")
        out = np.empty(self.nodes.shape, np.float32)
        workers.split(_least_jacobians, len(out), padded, out)
        return out

    def unfolded(self, workers: Workers) -> Self:
        """The map, smoothed wherever it comes near to folding."""
        for _ in range(_SMOOTHINGS):
            least = self.least_jacobians(workers)
            if least.min() >= LEAST_JACOBIAN:
                return self
            share = np.minimum(16 * blur(ramp(least, 3 * LEAST_JACOBIAN, 0), 1.0), 1)
            self = replace(self, shift=self.shift + share * (blur(self.shift, 1.0) - self.shift))
        raise FitError("the atlas cannot be warped onto this brain without folding")

    def inverse(self, nodes: Lattice, affine: NDArray[np.float64], workers: Workers) -> Self:
        """The way back, exact at ``nodes`` of a grid whose ``affine`` leads to this map's places.

        Newton's method finds it.
        """
        to_voxels = np.diag([*self.nodes.step, 1])
        to_voxels[:3, 3] = self.nodes.first
        to_mm = self.matrix @ to_voxels
        goals = transform(np.linalg.inv(to_mm) @ affine, nodes.points()).reshape(3, *nodes.shape)
        quads = np.zeros((*np.maximum(self.nodes.shape, 2), 4), np.float32)
        quads[..., :3] = np.moveaxis(self._in_steps(), 0, -1)
        tolerance = _TOLERANCE / np.linalg.norm(to_mm[:3, :3], 2)
        workers.split(_invert, nodes.shape[0], quads, tolerance**2, goals)
        voxels = transform(to_voxels, goals.reshape(3, -1)).reshape(goals.shape)
        return self.of(Warp(nodes, voxels), np.linalg.inv(self.matrix) @ affine)

    def _in_steps(self) -> NDArray[np.float32]:
        """u in steps from node to node, in which A is the identity."""
        back = np.linalg.inv(self.matrix[:3, :3] * self.nodes.step).astype(np.float32)
        return (back @ self.shift.reshape(3, -1)).reshape(self.shift.shape)


def nearest_affine(warp: Warp) -> NDArray[np.float64]:
    """The matrix (4, 4) that comes nearest to a warp, by least squares."""
    nodes = np.c_[warp.nodes.points().T.astype(float), np.ones(warp.nodes.size)]
    return np.vstack([np.linalg.lstsq(nodes, warp.places.reshape(3, -1).T)[0].T, [0, 0, 0, 1]])


@inline
def _triple(a: tuple, b: tuple, c: tuple) -> float:
    """The determinant of three columns."""
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@inline
def _edge(u: NDArray, i: int, j: int, k: int, a: int, b: int, c: int) -> tuple:
    """What becomes of the step (a, b, c) from a node."""
    here = np.uint64(i), np.uint64(j), np.uint64(k)
    there = np.uint64(i + a), np.uint64(j + b), np.uint64(k + c)
    return (
        np.float32(a) + u[0][there] - u[0][here],
        np.float32(b) + u[1][there] - u[1][here],
        np.float32(c) + u[2][there] - u[2][here],
    )


@inline
def _least_of_four(x: tuple, y: tuple, z: tuple) -> float:
    """Of one edge along x, with either of two along y and of two along z."""
    return min(
        min(_triple(x, y[0], z[0]), _triple(x, y[0], z[1])),
        min(_triple(x, y[1], z[0]), _triple(x, y[1], z[1])),
    )


@kernel
def _least_jacobians(start: int, stop: int, u: NDArray, out: NDArray) -> None:
    """``u`` has one more node on every side than ``out``."""
    for i in range(start + 1, stop + 1):
        for j in range(1, out.shape[1] + 1):
            for k in range(1, out.shape[2] + 1):
                y = _edge(u, i, j - 1, k, 0, 1, 0), _edge(u, i, j, k, 0, 1, 0)
                z = _edge(u, i, j, k - 1, 0, 0, 1), _edge(u, i, j, k, 0, 0, 1)
                out[i - 1, j - 1, np.uint64(k - 1)] = min(
                    _least_of_four(_edge(u, i - 1, j, k, 1, 0, 0), y, z),
                    _least_of_four(_edge(u, i, j, k, 1, 0, 0), y, z),
                )


@inline
def _newton(quads: NDArray, point: tuple, goal: tuple) -> tuple:
    """How far a point lands from its goal, squared, and the step that should take it there."""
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
    scale = 1 / max(_triple(a, b, c), 1e-4)
    step = scale * _triple(miss, b, c), scale * _triple(a, miss, c), scale * _triple(a, b, miss)
    return miss[0] ** 2 + miss[1] ** 2 + miss[2] ** 2, step


@kernel
def _invert(start: int, stop: int, quads: NDArray, tolerance: float, points: NDArray) -> None:
    """Replace each goal by the point that lands on it. The search starts beside the last one."""
    for i in range(start, stop):
        for j in range(points.shape[2]):
            offset = 0.0, 0.0, 0.0
            for k in range(points.shape[3]):
                goal = points[0, i, j, k] + 0.0, points[1, i, j, k] + 0.0, points[2, i, j, k] + 0.0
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
                points[0, i, j, k], points[1, i, j, k], points[2, i, j, k] = best
