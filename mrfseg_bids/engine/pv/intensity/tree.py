"""Bins for three or more channels: the leaves of a tree that follows the scan's own intensities.

A lattice of 10,000 bins would have ten along each of four channels, too few to part GM from WM.
Nearly all of them would be empty. The tree spends its bins where the voxels are.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import kernel
from .bins import Bins, EvenBins

#: The Parzen window's nodes along each channel. It is wider than a lattice's, since the same
#: sample is spread over more dimensions.
_NODES = 24


class Tree(Bins):
    """Each level halves each bin near its mean, along the channel in which it is widest.

    The cuts are round numbers. Else each voxel that changed sides would move all the cuts below.

    ``values`` (n, channels) is a sample of the intensities, and ``cells`` about the bins wanted.
    """

    def __init__(self, values: NDArray[np.float32], top: NDArray[np.float64], cells: int) -> None:
        self.top = top
        columns = np.clip(values, 0, top).T.astype(np.float64, order="C")
        node, axes, cuts = np.zeros(len(values), np.intp), [], []
        for level in range(math.ceil(math.log2(cells))):
            sizes, mean, variance = _moments(columns, node, 2**level)
            axis = (variance / top[:, None] ** 2).argmax(axis=0)
            own = axis, np.arange(2**level)
            axes.append(axis)
            along = columns[axis[node], np.arange(len(node))]
            unit = top[axis] * 2 ** np.floor(np.log2(variance[own] / top[axis] ** 2 + 1e-12) / 2)
            cut = (np.floor(mean[own] / unit) + 0.5) * unit
            above = np.bincount(node, along > cut[node], len(cut))
            cut = np.where((above > 0) & (above < sizes), cut, mean[own])  # no leaf is empty
            cuts.append(np.where(variance[own] > 1e-10, cut, np.inf))
            node = 2 * node + (along > cuts[-1][node])
        sizes, mean, variance = _moments(columns, node, 2 * len(cuts[-1]))
        self._axes = np.concatenate(axes).astype(np.uint8)
        self._cuts = np.concatenate(cuts).astype(np.float32)
        self._leaves = (np.cumsum(sizes > 0) - 1).astype(np.int32)
        self.centres = np.ascontiguousarray(mean.T[sizes > 0])
        middle = np.sort(variance[:, node], axis=1)[:, len(node) // 5 : -(len(node) // 5) or None]
        self.width = np.sqrt(12) * np.sqrt(middle).mean(axis=1)

    def _find(self, values: NDArray[np.float32]) -> NDArray[np.int32]:
        node = np.zeros(values.shape[1], np.int32)
        _descend(values, self._axes, self._cuts, node)
        return self._leaves[node]

    @functools.cached_property
    def _window(self) -> Any:
        """Each centre's linear weights (count, nodes) on the corners of a lattice's cell."""
        from scipy import sparse  # a double echo need not import it

        place = np.minimum(self.centres / self.top, 1 - 1e-9) * (_NODES - 1)
        corners = np.array(list(itertools.product((0, 1), repeat=len(self.top))))
        nodes = place.astype(np.intp)[:, None] + corners
        weights = (1 - np.abs(nodes - place[:, None])).prod(axis=2)
        columns = np.unique(nodes @ _NODES ** np.arange(len(self.top)), return_inverse=True)[1]
        rows = np.arange(self.count + 1) * len(corners)
        return sparse.csr_array((weights.ravel(), columns.ravel(), rows))

    def _smooth(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        cells = (_NODES - 1) ** len(self.top)
        return self._window @ (self._window.T @ counts) * (cells / self.count)


def choose_bins(values: NDArray[np.float32], top: NDArray, cells: int, most: int) -> Bins:
    """Make about ``cells`` bins for values (n, channels), at most ``most`` along a channel."""
    if len(top) <= 2:
        return EvenBins(top.astype(np.float64), min(most, round(cells ** (1 / len(top)))))
    return Tree(values, top.astype(np.float64), cells)


def _moments(columns: NDArray, node: NDArray, size: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return each node's number of points, and their means and variances, (channels, size)."""
    sizes = np.bincount(node, minlength=size)
    mean, square = (
        np.array([np.bincount(node, row, size) for row in rows]) / np.maximum(sizes, 1)
        for rows in (columns, columns**2)
    )
    return sizes, mean, np.maximum(square - mean**2, 0)


@kernel
def _descend(values: NDArray, axes: NDArray, cuts: NDArray, node: NDArray) -> None:
    """Find each point's leaf. All take a level together, so that no step waits for the last."""
    first = 0
    while first < len(cuts):
        for n in range(len(node)):
            at = np.uint32(first + node[n])
            node[n] = 2 * node[n] + (values[axes[at], n] > cuts[at])
        first = 2 * first + 1
