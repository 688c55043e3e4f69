"""How each slice of an image differs from the next, which reveals gains, stacks and gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..engine.grids.extent import Extent
from .thumbnail import Values, air_threshold

#: The sample has about this many points, in all or else in each slice: with fewer, the noise of a
#: slice's median would pass for a jump.
_POINTS, _POINTS_EACH = 100_000, 450
_FEWEST_POINTS = 60
#: An image that just holds a head, and some air, is about this many of its spreads wide.
_SPREADS = 5
#: Slices that differ by more than this show little of the same tissue, as at the top of the head.
_ALIKE = 0.3


@dataclass(frozen=True)
class Steps:
    """For each slice and a later one: the median and the spread of the log ratio of their tissue.

    The spread is infinite where they share next to none. ``sure`` marks the pairs with much of it.
    """

    ratio: NDArray[np.float64]
    spread: NDArray[np.float64]
    sure: NDArray[np.bool_]


@dataclass(frozen=True)
class Slices:
    """Every slice across an axis, at a few places: ``planes`` is (slices, rows, columns)."""

    axis: int
    planes: Values

    @classmethod
    def of(cls, image: Values, axis: int, extent: Extent | None = None) -> Self:
        """Sample an image within its own extent, or within another image's to compare the two."""
        extent = extent or Extent.of(image)
        shape = _SPREADS * extent.spread
        points = max(_POINTS, _POINTS_EACH * shape[axis])
        step = int(np.sqrt(shape.prod() / points) + 0.8) or 1
        places = tuple(slice(None) if n == axis else extent.every(step, n) for n in range(3))
        return cls(axis, np.moveaxis(image[places], axis, 0).copy())

    def __len__(self) -> int:
        return len(self.planes)

    @property
    def rows(self) -> Values:
        """The sample with each slice flattened: (slices, points)."""
        return self.planes.reshape(len(self), -1)

    @cached_property
    def _logs(self) -> Values:
        """The log of the tissue, NaN in air. Each slice is judged alone: its scale may differ."""
        tissue = self.rows > np.maximum(air_threshold(self.rows, axis=1), 0)
        return np.log(np.where(tissue, self.rows, np.float32(np.nan)))

    def steps(self, lag: int) -> Steps:
        """Compare each slice with the one that lies ``lag`` slices further on."""
        ratios = np.sort(self._logs[lag:] - self._logs[:-lag], axis=1)
        counts = np.count_nonzero(~np.isnan(ratios), axis=1)
        ranks = (counts[:, None] * np.array([0.25, 0.5, 0.75])).astype(np.intp)
        low, middle, high = np.take_along_axis(ratios, ranks, axis=1).T.astype(np.float64)
        enough = counts >= _FEWEST_POINTS
        spread = np.where(enough, (high - low) / 2, np.inf)
        sure = spread < _ALIKE
        if sure.any():
            sure &= counts >= 0.6 * np.median(counts[sure])
        return Steps(np.where(enough, middle, 0), spread, sure)

    @cached_property
    def neighbours(self) -> Steps:
        """The comparison of each slice with the next."""
        return self.steps(1)

    @cached_property
    def edges(self) -> Values:
        """Rows whose product is the correlation of two slices' edges, whatever their contrasts."""
        corner = self.planes[:, :-1, :-1]
        sizes = np.abs(self.planes[:, 1:, :-1] - corner) + np.abs(self.planes[:, :-1, 1:] - corner)
        rows = np.sqrt(sizes.reshape(len(self), -1))
        rows -= rows.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        edges: Values = rows / np.where(lengths > 0, lengths, 1)
        return edges
