"""Cells that part the channels' intensities, in which densities are tabulated."""

import functools
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from ...atlas.match import Binned
from ...grids.lattice import Floats
from ...grids.separable import blur
from ...grids.trilinear import locate
from ...kernels.jit import kernel

#: The Parzen window's width, as a share of the intensity range.
PARZEN_WIDTH = 0.016


class Bins(ABC):
    """``count`` bins over the intensities from 0 to ``top``. The outer ones are open.

    A table holds each bin's density at its centre times ``volume``, so a flat one is 1 / ``count``.
    """

    top: NDArray[np.float64]
    centres: NDArray[np.float64]
    width: NDArray[np.float64]

    @abstractmethod
    def _find(self, values: Floats) -> NDArray[np.int32]:
        """Return the bin of each column of (channels, n) intensities."""

    @abstractmethod
    def _smooth(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        """Smooth counts (count, classes) by the Parzen window, as counts in ``volume``."""

    @property
    def count(self) -> int:
        """The number of bins."""
        return len(self.centres)

    @property
    def volume(self) -> float:
        """The mean volume of a bin in the space of intensities."""
        return float(self.top.prod()) / self.count

    @functools.cached_property
    def powers(self) -> Floats:
        """Rows of ones, of each channel's centres, and of the products of every two of those."""
        z = self.centres.T
        return np.vstack([np.ones(self.count), z, *(z * own for own in z)]).astype("f4", "C")

    def index(self, values: Floats, allowed: NDArray[np.bool_] | None = None) -> NDArray[np.int32]:
        """Return the bin (n,) of intensities (n, channels), or ``count`` where not ``allowed``."""
        index = self._find(np.ascontiguousarray(values.T))
        if allowed is not None:
            index[~allowed] = self.count
        return index

    def around(self, values: Floats, allowed: NDArray[np.bool_] | None = None) -> Binned:
        """Share intensities (n, channels) among nearby bins, so that no count jumps at an edge."""
        binned = self._share(np.ascontiguousarray(values.T))
        if allowed is not None:
            np.copyto(binned.bins, self.count, where=~allowed)
        return binned

    def _share(self, values: Floats) -> Binned:
        """Give each voxel wholly to its own bin, as bins without neighbours must."""
        return Binned(self._find(values)[None], np.ones((1, values.shape[1]), np.float32))

    def parzen(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the Parzen density of eq. 6 for each column of counts (count, classes).

        A trace of a flat density keeps every intensity possible.
        """
        return self._smooth(counts) * (0.999 / (counts.sum(axis=0) + 1e-9)) + 0.001 / self.count


class EvenBins(Bins):
    """``size`` equal bins along each channel. It serves one or two channels."""

    def __init__(self, top: NDArray[np.float64], size: int) -> None:
        self.top, self.size, self.width = top, size, top / size
        steps = np.indices((size,) * len(top)).reshape(len(top), -1).T
        self.centres = np.ascontiguousarray((steps + 0.5) * self.width)

    def _find(self, values: Floats) -> NDArray[np.int32]:
        out = np.zeros(values.shape[1], np.int32)
        _index(values, 1 / self.width, self.size, out)
        return out

    def _share(self, values: Floats) -> Binned:
        shape = len(values) + 1, values.shape[1]
        binned = Binned(np.empty(shape, np.int32), np.empty(shape, np.float32))
        _simplex(values, (1 / self.width).astype(np.float32), self.size, *binned)
        return binned

    def _smooth(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        cube = counts.T.reshape(-1, *[self.size] * len(self.top))
        smooth = blur(cube, PARZEN_WIDTH * self.size, len(self.top)).reshape(len(cube), -1).T
        return smooth * (counts.sum(axis=0) / (smooth.sum(axis=0) + 1e-9))


@kernel
def _simplex(values: NDArray, scales: NDArray, size: int, bins: NDArray, shares: NDArray) -> None:
    """Linear weights on the two centres, or the triangle of centres, around each value."""
    half, one, across, along = np.float32(0.5), np.float32(1), scales[0], scales[-1]
    if len(values) == 1:
        for n in range(values.shape[1]):
            i, u = locate(values[0, n] * across - half, size)
            bins[0, n], bins[1, n], shares[0, n], shares[1, n] = i, i + 1, one - u, u
        return
    for n in range(values.shape[1]):
        i, u = locate(values[0, n] * across - half, size)
        j, v = locate(values[1, n] * along - half, size)
        first = i * size + j
        bins[0, n], bins[1, n], bins[2, n] = first, first + (size if u > v else 1), first + size + 1
        shares[0, n], shares[1, n], shares[2, n] = one - max(u, v), abs(u - v), min(u, v)


@kernel
def _index(values: NDArray, per_width: NDArray, size: int, out: NDArray) -> None:
    for c in range(len(values)):
        scale = per_width[c]
        for n in range(len(out)):
            out[n] = out[n] * size + np.int32(min(max(values[c, n] * scale, 0.0), size - 1.0))
