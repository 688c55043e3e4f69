"""The mutual information of two images at a set of points, and its gradient with their pose."""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import inline, kernel


@inline
def _spline(position: float) -> tuple[int, tuple[float, float, float], tuple[float, float, float]]:
    """Return a quadratic B-spline's first node, and its three weights and their slopes."""
    middle = math.floor(position + 0.5)
    offset = position - middle
    weights = (0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2)
    return middle - 1, weights, (offset - 0.5, -2 * offset, offset + 0.5)


@kernel
def sample(image: NDArray, matrix: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """Return an image's values (n,) and gradients (n, 3) where a matrix takes points (n, 4).

    The spline smooths about as much between voxels as on them. Linear interpolation does not,
    which would draw a pose away from the one in which two grids coincide.
    """
    values, gradients = np.empty(len(points)), np.empty((len(points), 3))
    ni, nj, nk = image.shape
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, wi, si = _spline(matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3])
        j, wj, sj = _spline(matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3])
        k, wk, sk = _spline(matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3])
        k0, k1, k2 = min(max(k, 0), nk - 1), min(max(k + 1, 0), nk - 1), min(max(k + 2, 0), nk - 1)
        value = di = dj = dk = 0.0
        for a in range(3):
            for b in range(3):
                ia, jb = min(max(i + a, 0), ni - 1), min(max(j + b, 0), nj - 1)
                v0, v1, v2 = image[ia, jb, k0], image[ia, jb, k1], image[ia, jb, k2]
                row = wk[0] * v0 + wk[1] * v1 + wk[2] * v2
                value += wi[a] * wj[b] * row
                di += si[a] * wj[b] * row
                dj += wi[a] * sj[b] * row
                dk += wi[a] * wj[b] * (sk[0] * v0 + sk[1] * v1 + sk[2] * v2)
        values[n] = value
        gradients[n, 0], gradients[n, 1], gradients[n, 2] = di, dj, dk
    return values, gradients


@kernel
def information(fixed: NDArray, moving: NDArray, bins: int) -> tuple[float, NDArray]:
    """Return the mutual information of values (n,) from 0 to 1, and its slope with ``moving``."""
    joint = np.full((bins + 3, bins + 3), 1e-9)
    rows, columns = np.zeros(bins + 3), np.zeros(bins + 3)
    for n in range(len(fixed)):
        i, wi, _ = _spline(1 + bins * fixed[n])
        j, wj, _ = _spline(1 + bins * moving[n])
        for a in range(3):
            for b in range(3):
                joint[i + a, j + b] += wi[a] * wj[b] / len(fixed)
    for i in range(bins + 3):
        for j in range(bins + 3):
            rows[i] += joint[i, j]
            columns[j] += joint[i, j]
    total, surprise = 0.0, np.empty_like(joint)
    for i in range(bins + 3):
        for j in range(bins + 3):
            surprise[i, j] = math.log(joint[i, j] / (rows[i] * columns[j]))
            total += joint[i, j] * surprise[i, j]
    slopes = np.zeros(len(fixed))
    for n in range(len(fixed)):
        i, wi, _ = _spline(1 + bins * fixed[n])
        j, _, sj = _spline(1 + bins * moving[n])
        for a in range(3):
            for b in range(3):
                slopes[n] += wi[a] * sj[b] * surprise[i + a, j + b] * bins / len(fixed)
    return total, slopes


@kernel
def shifted_scores(
    fixed: NDArray, image: NDArray, voxels: NDArray, shifts: NDArray, bins: int, fewest: int
) -> NDArray:
    """Return a rough score (m,) of the match of points with an image, for each of m shifts.

    ``fixed`` (n,) and ``image`` hold the numbers of bins. The points ``voxels`` (n, 3) and the
    ``shifts`` (m, 3) are in the image's voxels, of which the nearest is read. A score is the mutual
    information times the root of the number of points inside, or 0 with fewer than ``fewest``.
    """
    scores, joint = np.zeros(len(shifts)), np.empty((bins, bins), np.int64)
    ni, nj, nk = image.shape
    for m in range(len(shifts)):
        joint[:] = 0
        dx, dy, dz = shifts[m, 0] + 0.5, shifts[m, 1] + 0.5, shifts[m, 2] + 0.5
        for n in range(len(fixed)):
            x, y, z = voxels[n, 0] + dx, voxels[n, 1] + dy, voxels[n, 2] + dz
            if 0 <= x < ni and 0 <= y < nj and 0 <= z < nk:
                joint[fixed[n], image[np.uint64(x), np.uint64(y), np.uint64(z)]] += 1
        rows, columns, count = joint.sum(axis=1), joint.sum(axis=0), joint.sum()
        for i in range(bins if count >= fewest else 0):
            for j in range(bins):
                if joint[i, j]:
                    ratio = joint[i, j] * count / (rows[i] * columns[j])
                    scores[m] += joint[i, j] * math.log(ratio) / math.sqrt(count)
    return scores
