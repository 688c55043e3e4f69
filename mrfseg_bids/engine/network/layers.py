"""The layers of a convolutional network, computed only at the cells that are of use.

Features are (i + 2, j + 2, k + 2, channels), with a margin of zeros, and stay zero at the other
cells. Weights are (*taps, inputs, outputs). Every layer adds a bias and rectifies. A cell's sum is
the same whichever thread does it, so the result does not depend on their number.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats
from ..kernels.jit import kernel
from ..kernels.tile import CHANNELS, PLACES, tile
from ..kernels.workers import Workers

_CHILDREN = np.indices((2, 2, 2)).reshape(3, -1).T


@dataclass(frozen=True)
class Cells:
    """The ``used`` cells (i, j, k) of a level, and the first cells (n, 3) of tiles over them."""

    used: NDArray[np.bool_]
    tiles: NDArray[np.intp]

    @classmethod
    def of(cls, used: NDArray[np.bool_]) -> Self:
        """Cover each row from its first used cell to its last."""
        i, j = np.nonzero(used.any(axis=2))
        size = used.shape[2]
        first, stop = used[i, j].argmax(axis=1), size - used[i, j, ::-1].argmax(axis=1)
        row, n = np.nonzero(np.arange(0, size, PLACES) < (stop - first)[:, None])
        return cls(used, np.c_[i[row], j[row], np.minimum(first[row] + PLACES * n, size - PLACES)])

    def halved(self) -> Self:
        """Return the next coarser level, whose cells are used if any of their eight children is."""
        return self.of(np.logical_or.reduce([self.used[a::2, b::2, c::2] for a, b, c in _CHILDREN]))

    def zeros(self, channels: int) -> Floats:
        """Return features of this level."""
        return np.zeros((*np.add(self.used.shape, 2), channels), np.float32)


@kernel
def _convolve(
    start: int, stop: int, arrays: tuple, starts: NDArray, steps: tuple, taps: NDArray, run: int
) -> None:
    """Compute some tiles, given their ``starts`` (n, 3) in the source, the bias and the output."""
    size = len(taps) * run * CHANNELS
    for group in range(len(arrays[3]) // size):
        first = group * CHANNELS
        for n in range(start, stop):
            at = starts[n, 0], starts[n, 1] + first, starts[n, 2] + first, group * size
            tile(arrays, at, steps, taps, run)


def _layer(cells: Cells, weights: Floats, walks: list[tuple], workers: Workers) -> None:
    """Compute a layer over some cells. Its source, its bias and its output each have a walk: the
    array, the index at which cell 0 starts in it, and its step from one cell to the next.
    """
    arrays, starts, steps = [], [], []
    for array, first, step in walks:
        strides = (
            np.array(array.strides[:3]) // array.itemsize if array.ndim > 1 else np.zeros(3, int)
        )
        arrays.append(array.ravel())
        starts.append((cells.tiles * step + first) @ strides)
        steps.append(int(step * strides[2]))
    source, size = walks[0][0], len(weights)
    taps = np.indices((size, size)).reshape(2, -1).T @ source.strides[:2] // source.itemsize
    arrays.append(
        weights.reshape(-1, weights.shape[-1] // CHANNELS, CHANNELS).swapaxes(0, 1).ravel()
    )
    known = tuple(arrays), np.column_stack(starts), tuple(steps), taps, size * source.shape[3]
    workers.split(_convolve, len(cells.tiles), *known, parts=4 * workers.threads)


def halve(
    features: Floats, weights: Floats, bias: Floats, cells: Cells, workers: Workers
) -> Floats:
    """Convolve with 2 or 4 taps a side and a stride of 2, onto some cells.

    The ``bias`` is one for all, or is features of those cells.
    """
    out, first = cells.zeros(weights.shape[-1]), 2 - len(weights) // 2
    _layer(cells, weights, [(features, first, 2), (bias, 1, 1), (out, 1, 1)], workers)
    return out


def double(
    features: Floats, weights: Floats, finer: Floats, cells: Cells, workers: Workers
) -> Floats:
    """Give each of some cells eight children, whose bias is the ``finer`` features."""
    out = np.zeros(finer.shape, np.float32)
    for child in _CHILDREN:
        walks = [(features, 1, 1), (finer, 1 + child, 2), (out, 1 + child, 2)]
        _layer(cells, weights[*child][None, None, None], walks, workers)
    return out


def residual(
    features: Floats, weights: Floats, bias: Floats, cells: Cells, workers: Workers
) -> Floats:
    """Add the features' convolution with 3 taps a side to them, at some cells."""
    out, weights = cells.zeros(len(bias)), weights.copy()
    weights[1, 1, 1] += np.eye(len(bias), dtype=np.float32)
    _layer(cells, weights, [(features, 0, 1), (bias, 1, 1), (out, 1, 1)], workers)
    return out
