"""The connected parts of a mask.

Runs of voxels are joined, not voxels. For a brain that takes a tenth of the time of
``ndimage.label``, and needs no volume of integers.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import inline, kernel


@inline
def _root(parents: NDArray, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _join(starts: NDArray, stops: NDArray, steps: NDArray, parents: NDArray) -> None:
    """Give each run the number of the first in its part. Runs touch if they overlap at a step."""
    for step in steps:
        first = 0
        for run in range(len(starts)):
            while stops[first] + step <= starts[run]:
                first += 1
            for other in range(first, run):
                if starts[other] + step >= stops[run]:
                    break
                a, b = _root(parents, run), _root(parents, other)
                parents[max(a, b)] = min(a, b)
    for run in range(len(starts)):
        parents[run] = parents[parents[run]]


def _runs(mask: NDArray[np.bool_], diagonal: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Return each run's first voxel (3, n), its length, and the first run of its part."""
    padded = np.pad(mask, ((0, 0), (0, 1), (1, 1)))
    ends = (
        np.flatnonzero(plane[1:] != plane[:-1]) + (1 + i * len(plane))
        for i, plane in enumerate(padded.reshape(len(mask), -1))
    )
    starts, stops = np.concatenate(list(ends)).reshape(-1, 2).T.copy()
    first, row = np.arange(len(starts)), padded.shape[2]
    plane = padded.shape[1] * row
    steps = np.array([row, plane, plane - row, plane + row] if diagonal else [row, plane])
    _join(starts, stops + diagonal, steps, first)
    return np.array(np.unravel_index(starts - 1, padded.shape)), stops - starts, first


def _voxels(starts: NDArray, lengths: NDArray) -> NDArray[np.intp]:
    voxels = np.repeat(starts, lengths, axis=1)
    voxels[2] += np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return voxels


def parts(mask: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return a mask's voxels (3, n), and the number (n,) of each one's 26-connected part."""
    starts, lengths, first = _runs(mask, diagonal=True)
    return _voxels(starts, lengths), np.repeat(np.unique(first, return_inverse=True)[1], lengths)


def islands(mask: NDArray[np.bool_], least: float) -> tuple[NDArray[np.intp], ...]:
    """Return the indices of the 6-connected parts under ``least`` voxels, but for the largest."""
    starts, lengths, first = _runs(mask, diagonal=False)
    sizes = np.bincount(first, lengths, 1)
    small = sizes[first] < min(least, sizes.max())
    return tuple(_voxels(starts[:, small], lengths[small]))
