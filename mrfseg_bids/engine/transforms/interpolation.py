"""Interpolate an image on another grid.

Linear interpolation halfway between voxels blurs as much as doubling their size, which the fit
would read as partial volume. So this is the cubic B-spline of ITK and scipy. scipy's filter, as a
matrix, finds its coefficients, and a kernel evaluates them: at 1 mm that takes 0.4 s of CPU, where
scipy's ``affine_transform`` takes 2.5 s and cannot keep padding at 0.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..grids.separable import apply_separable, blur, box_widths
from ..kernels.jit import inline, kernel
from ..kernels.lanes import along, load
from ..kernels.workers import Workers

#: The coefficients are mirrored this far beyond each face.
_MARGIN = 2
_ZERO, _ONE, _HALF, _SIXTH, _TWO_THIRDS = np.array([0, 1, 1 / 2, 1 / 6, 2 / 3], np.float32)


@inline
def _spline(position: float) -> tuple[np.uint64, tuple]:
    """Return a cubic B-spline's first node, counted from the margin, and its four weights."""
    n = int(position + _MARGIN)
    t = np.float32(position + _MARGIN - n)
    u = _ONE - t
    middle = _TWO_THIRDS - t * t * (_ONE - _HALF * t), _TWO_THIRDS - u * u * (_ONE - _HALF * u)
    return np.uint64(n - 1), (_SIXTH * u * u * u, *middle, _SIXTH * t * t * t)


@kernel
def _evaluate(
    start: int,
    stop: int,
    spline: NDArray,
    source: NDArray,
    matrix: NDArray,
    out: NDArray,
    covered: NDArray,
) -> None:
    ni, nj, nk = source.shape
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                out[i, j, k] = 0
                x = matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3]
                y = matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3]
                z = matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3]
                if not (0 <= x + 0.5 < ni and 0 <= y + 0.5 < nj and 0 <= z + 0.5 < nk):
                    continue
                covered[i, j, k] = True
                if source[int(x + 0.5), int(y + 0.5), int(z + 0.5)] == 0:
                    continue
                (p, wx), (q, wy), (r, wz) = _spline(x), _spline(y), _spline(z)
                sums = _ZERO, _ZERO, _ZERO, _ZERO
                for a in range(4):
                    rows = _ZERO, _ZERO, _ZERO, _ZERO
                    for b in range(4):
                        nodes = load(spline, (p + np.uint64(a), q + np.uint64(b), r))
                        rows = along(rows, wy[b], nodes)
                    sums = along(sums, wx[a], rows)
                value = (wz[0] * sums[0] + wz[1] * sums[1]) + (wz[2] * sums[2] + wz[3] * sums[3])
                out[i, j, k] = max(value, _ZERO)


def _prefilter(size: int, width: float) -> NDArray[np.float32]:
    """Return the matrix from a line of voxels to the coefficients of its blur, with margins."""
    blurred = blur(np.eye(size), width, axes=1).T
    matrix = ndimage.spline_filter1d(blurred, axis=0, mode="mirror")
    matrix[np.abs(matrix) < 1e-8] = 0  # denormal products are slow
    # "reflect" is numpy's name for scipy's "mirror".
    return np.pad(matrix, ((_MARGIN, _MARGIN), (0, 0)), mode="reflect").astype(np.float32)


def interpolate(
    values: NDArray[np.float32],
    matrix: NDArray[np.float64],
    out: NDArray[np.float32],
    workers: Workers,
) -> NDArray[np.bool_]:
    """Fill ``out`` with a magnitude image, and return the voxels of it that the image covers.

    ``matrix`` takes the voxel indices of ``out`` to the image's. A finer image is first blurred to
    those voxels, so that both mix the same tissues. Padding stays 0.
    """
    values = np.ascontiguousarray(values, np.float32)
    widths = box_widths(np.linalg.norm(matrix[:3, :3], axis=1))
    through, *within = map(_prefilter, values.shape, widths)
    spline = np.empty([size + 2 * _MARGIN for size in values.shape], np.float32)

    def planes(start: int, stop: int) -> None:
        used = np.flatnonzero(through[start:stop].any(axis=0))
        near = slice(used[0], used[-1] + 1)
        slab = apply_separable(values[near], [through[start:stop, near], None, None])
        spline[start:stop] = apply_separable(slab, within)

    workers.split(planes, len(spline))
    covered = np.zeros(out.shape, bool)
    workers.split(_evaluate, len(out), spline, values, np.ascontiguousarray(matrix), out, covered)
    return covered
