"""A grid over the channels' intensities, on which densities are tabulated."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..jit import kernel

#: The Parzen window's width, as a share of the intensity range.
PARZEN_WIDTH = 0.016


@dataclass(frozen=True)
class Bins:
    """``size`` equal bins along each channel, from 0 to ``top``. The outer bins are open."""

    top: NDArray[np.float64]
    size: int

    @classmethod
    def covering(cls, top: NDArray[np.floating], cells: int, most: int) -> "Bins":
        """About ``cells`` bins in all, but at most ``most`` along a channel."""
        return cls(top.astype(np.float64), min(most, round(cells ** (1 / len(top)))))

    @property
    def width(self) -> NDArray[np.float64]:
        return self.top / self.size

    @property
    def count(self) -> int:
        return int(self.size ** len(self.top))

    @functools.cached_property
    def centres(self) -> NDArray[np.float64]:
        """Each bin's middle, (count, channels)."""
        steps = np.indices((self.size,) * len(self.top)).reshape(len(self.top), -1).T
        return np.ascontiguousarray((steps + 0.5) * self.width)

    def index(
        self, values: NDArray[np.float32], allowed: NDArray[np.bool_] | None = None
    ) -> NDArray[np.int32]:
        """The bin of each row of (n, channels) intensities; ``count`` where not ``allowed``."""
        index = _index(np.ascontiguousarray(values.T), 1 / self.width, self.size)
        if allowed is not None:
            index[~allowed] = self.count
        return index

    def parzen(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        """Eq. 6 for each column of (count, classes).

        A trace of a flat density keeps every intensity possible.
        """
        cube = counts.reshape((self.size,) * len(self.top) + counts.shape[1:])
        smooth = ndimage.gaussian_filter(
            cube, [PARZEN_WIDTH * self.size] * len(self.top) + [0], truncate=3
        )
        smooth = smooth.reshape(counts.shape)
        return smooth * (0.999 / (smooth.sum(axis=0) + 1e-9)) + 0.001 / self.count


@kernel
def _index(values: NDArray, per_width: NDArray, size: int) -> NDArray:
    out = np.zeros(values.shape[1], np.int32)
    for c in range(len(values)):
        scale = per_width[c]
        for n in range(len(out)):
            out[n] = out[n] * size + np.int32(min(max(values[c, n] * scale, 0.0), size - 1.0))
    return out
