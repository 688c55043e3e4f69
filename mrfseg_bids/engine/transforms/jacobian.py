"""The Jacobian determinant of a warp: how it changes volumes, and where it folds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Floats, Lattice
from ..grids.separable import blur
from ..grids.weights import ramp
from ..kernels.jit import inline, kernel
from ..kernels.workers import Workers
from .warp import Warp

#: The least Jacobian determinant, as a share of the affine's. Smoothing sets in at thrice that.
LEAST_JACOBIAN = 0.02
_SMOOTHINGS = 200


@inline
def determinant(a: Any, b: Any, c: Any) -> Any:
    """Return the determinant of three columns, each of three numbers or of three arrays."""
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


def jacobian_determinant(warp: Warp, onto: Lattice) -> Floats:
    """Return the volume (i, j, k) that a warp makes of a unit volume, at a lattice's points.

    Values that are sampled at the warp's places, times this, keep their integral.
    """
    nodes = warp.nodes
    cells = Lattice(nodes.first + nodes.step / 2, nodes.step, tuple(n - 1 for n in nodes.shape))
    volumes = np.abs(determinant(*(_slopes(warp.places, axis) for axis in (1, 2, 3))))
    return cells.resampled(volumes / np.float32(nodes.step.prod()), onto)


def _slopes(values: Floats, along: int) -> Floats:
    """Return the rise per step along an axis, at the middle of each cell between the nodes."""
    for axis in (1, 2, 3):
        before, after = (values[(slice(None),) * axis + (part,)] for part in np.s_[:-1, 1:])
        values = after - before if axis == along else (after + before) / 2
    return values


def least_jacobians(warp: Warp, affine: Affine, workers: Workers) -> Floats:
    """Return each node's least determinant (i, j, k) in its eight cells, over the affine's."""
    padded = np.pad(warp.in_steps(affine), [(0, 0), *[(1, 1)] * 3], "edge")
    out = np.empty(warp.nodes.shape, np.float32)
    workers.split(_least_jacobians, len(out), padded, out)
    return out


def unfold(warp: Warp, affine: Affine, workers: Workers) -> Warp | None:
    """Smooth a warp's displacement wherever it comes near to folding. Return None if folds stay."""
    for _ in range(_SMOOTHINGS):
        least = least_jacobians(warp, affine, workers)
        if least.min() >= LEAST_JACOBIAN:
            return warp
        share = np.minimum(16 * blur(ramp(least, 3 * LEAST_JACOBIAN, 0), 1.0), 1)
        shift = warp.displacement(affine)
        warp = Warp(warp.nodes, warp.places + share * (blur(shift, 1.0) - shift))
    return None


@inline
def _edge(u: NDArray, i: int, j: int, k: int, a: int, b: int, c: int) -> tuple:
    """Return what the displacements ``u``, in steps, make of the step (a, b, c) from a node."""
    here = np.uint64(i), np.uint64(j), np.uint64(k)
    there = np.uint64(i + a), np.uint64(j + b), np.uint64(k + c)
    return (
        np.float32(a) + u[0][there] - u[0][here],
        np.float32(b) + u[1][there] - u[1][here],
        np.float32(c) + u[2][there] - u[2][here],
    )


@inline
def _least_of_four(x: tuple, y: tuple, z: tuple) -> float:
    """Return the least determinant of the edge x with either edge of y and either of z."""
    return min(
        min(determinant(x, y[0], z[0]), determinant(x, y[0], z[1])),
        min(determinant(x, y[1], z[0]), determinant(x, y[1], z[1])),
    )


@kernel
def _least_jacobians(start: int, stop: int, u: NDArray, out: NDArray) -> None:
    """Fill some planes of ``out``, from displacements ``u`` with one more node on every side."""
    for i in range(start + 1, stop + 1):
        for j in range(1, out.shape[1] + 1):
            for k in range(1, out.shape[2] + 1):
                y = _edge(u, i, j - 1, k, 0, 1, 0), _edge(u, i, j, k, 0, 1, 0)
                z = _edge(u, i, j, k - 1, 0, 0, 1), _edge(u, i, j, k, 0, 0, 1)
                out[i - 1, j - 1, np.uint64(k - 1)] = min(
                    _least_of_four(_edge(u, i - 1, j, k, 1, 0, 0), y, z),
                    _least_of_four(_edge(u, i, j, k, 1, 0, 0), y, z),
                )
