"""How the slices of an image continue each other, which reveals disorder, stacks, gaps and gains.

Where a slice belongs is judged by one measure, ``Slices.likeness``: the correlation of its edges
with those of every other slice. It is blind to gain and nearly so to contrast, and in a head it
falls steadily with distance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..engine.grids.extent import Extent
from .thumbnail import Mask, Values, air_threshold

Numbers = NDArray[np.intp]

#: The canonical axis along which a head is its own mirror image.
LEFT_RIGHT = 2
#: The sample has about this many points, in all or else in each slice: with fewer, the noise of a
#: slice's median would pass for a jump.
_POINTS, _POINTS_EACH = 100_000, 450
_FEWEST_POINTS = 60
#: An image that just holds a head, and some air, is about this many of its spreads wide.
_SPREADS = 5
#: Slices that differ by more than this show little of the same tissue, as at the top of the head.
_ALIKE = 0.3
#: Slices with less likeness than this have nothing in common, as those of noise.
UNLIKE = 0.2
#: A slice is blank if it has less than this share of the brightness on both sides of it.
_DARK = 0.15
#: A slice is solid if it has this share of the usual area of tissue, and this likeness to another.
_SOLID_AREA, _SOLID_LIKENESS = 0.4, 0.3


def span(marked: Mask) -> Mask:
    """Mark all from the first to the last that is marked."""
    amid: Mask = np.logical_or.accumulate(marked) & np.logical_or.accumulate(marked[::-1])[::-1]
    return amid


def standardised(rows: NDArray[Any]) -> NDArray[Any]:
    """Centre and scale rows (n, points), so that the product of two is their correlation."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.divide(rows, lengths, out=rows, where=lengths > 0)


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
    def of(
        cls, image: Values, axis: int, extent: Extent | None = None, each: int = _POINTS_EACH
    ) -> Self:
        """Sample an image within its own extent, or within another image's to compare the two.

        A slice gets about ``each`` points, or more if there are few slices.
        """
        extent = extent or Extent.of(image)
        shape = _SPREADS * extent.spread
        points = max(_POINTS, each * shape[axis])
        step = int(np.sqrt(shape.prod() / points) + 0.8) or 1
        places = tuple(slice(None) if n == axis else extent.every(step, n) for n in range(3))
        return cls(axis, np.moveaxis(image[places], axis, 0).copy())

    def __len__(self) -> int:
        return len(self.planes)

    def take(self, order: Numbers) -> Self:
        """Return some of the slices, in a given order."""
        return type(self)(self.axis, self.planes[order])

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
        return standardised(np.sqrt(sizes.reshape(len(self), -1)))

    @cached_property
    def likeness(self) -> Values:
        """The correlation of the edges of every two slices: (slices, slices)."""
        return self.edges @ self.edges.T

    @property
    def error(self) -> float:
        """The standard error of a likeness, which it has from the size of the sample."""
        return float(self.edges.shape[1] ** -0.5)

    @cached_property
    def blank(self) -> Mask:
        """The slices that show nothing, though they lie amid the head."""
        means = np.where(np.ptp(self.rows, axis=1) > 0, self.rows.mean(axis=1), 0)
        around = np.minimum(np.maximum.accumulate(means), np.maximum.accumulate(means[::-1])[::-1])
        usual = np.median(means[means >= means.mean()])
        dark: Mask = (means < _DARK * around) & (around > _DARK * usual)
        if dark.any():
            lit, numbers = np.flatnonzero(~dark), np.arange(len(self))
            nearest = lit[np.abs(lit - numbers[:, None]).argmin(axis=1)]
            dark &= self.likeness[numbers, nearest] < UNLIKE
        return dark

    @cached_property
    def copies(self) -> Mask:
        """The slices that repeat the one before."""
        return np.append(False, (self.rows[1:] == self.rows[:-1]).all(axis=1))

    @cached_property
    def solid(self) -> Mask:
        """The slices that show enough of the head to tell where they belong."""
        solid: Mask = np.triu(self.likeness, 1).max(axis=0) > _SOLID_LIKENESS
        solid |= np.tril(self.likeness, -1).max(axis=0) > _SOLID_LIKENESS
        if solid.any():
            areas = np.count_nonzero(~np.isnan(self._logs), axis=1)
            solid &= areas > _SOLID_AREA * np.quantile(areas[solid], 0.75)
            spreads = self.rows.std(axis=1)  # a spline leaves faint ghosts beyond the head
            solid &= spreads > _DARK * np.median(spreads[solid])
        return solid
