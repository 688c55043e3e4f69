"""Filters that work on one axis at a time, as matrix products. Among them is the Gaussian blur."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: A Gaussian is lowered by this much and ends there, since denormal products are slow.
_TAIL = 1e-4


def apply_separable(values: NDArray, matrices: Sequence[NDArray | None]) -> NDArray:
    """Apply a matrix (new, old) to each of the last axes, in its precision. None leaves one be."""
    shape, after = list(values.shape), 1
    for axis in range(-1, -1 - len(matrices), -1):
        matrix, size = matrices[axis], shape[axis]
        if matrix is not None:
            lines = np.ascontiguousarray(values, matrix.dtype).reshape(-1, size, after)
            values = lines[..., 0] @ matrix.T if after == 1 else matrix @ lines
            shape[axis] = len(matrix)
        after *= shape[axis]
    return values.reshape(shape)


def averaging(weights: NDArray) -> NDArray[np.float32]:
    """Set a matrix's negative weights to 0, and scale each row to a sum of 1."""
    weights = np.maximum(weights, 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def gaussian(there: NDArray, here: NDArray, width: float) -> NDArray[np.float64]:
    """Return exp(-d² / 2 width²) of the distance d between each two places, (there, here)."""
    return np.exp(-0.5 * ((there[:, None] - here) / width) ** 2)


def blurring(there: NDArray, here: NDArray, width: float) -> NDArray[np.float32]:
    """Return the matrix (there, here) that takes Gaussian means along one axis."""
    return averaging(gaussian(there, here, width) - _TAIL)


def box_widths(sides: NDArray) -> NDArray[np.float64]:
    """Return the Gaussian widths that blur voxels to boxes whose sides are given in voxels."""
    return np.sqrt((np.square(sides) - 1).clip(0) / 12).round(1)


def blur(values: NDArray, widths: ArrayLike, axes: int = 3) -> NDArray[np.float32]:
    """Apply a Gaussian filter to the last axes, with standard deviations in voxels."""
    values = values.astype(np.float32, copy=False)
    places = map(np.arange, values.shape[-axes:])
    each = zip(places, np.broadcast_to(np.asarray(widths), axes), strict=True)
    return apply_separable(values, [blurring(x, x, width) if width else None for x, width in each])
