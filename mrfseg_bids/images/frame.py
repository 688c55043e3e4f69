"""One 3D image of a scan, on its way to becoming a channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..core.contrasts import ECHOES
from ..engine.grids.extent import Extent
from ..inputs.scan import Source
from .grid import Grid
from .slices import Slices
from .thumbnail import Thumbnail, Values, runs

_PAIRS = 4000


@dataclass(frozen=True, eq=False)
class Rearranged:
    """A file's ``grid``, and for each slice of a frame across ``axis`` the file's that it shows."""

    grid: Grid
    axis: int
    slices: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Frame:
    """Volume ``index`` of the ``count`` in a source, with the contrast and time that it claims.

    ``values`` are those of the file, less ``offset`` and divided by ``slice_gain``. They are
    ``rearranged`` if their slices no longer lie as in the file.
    """

    source: Source
    index: int
    count: int
    contrast: str | None
    time: float | None
    values: Values
    grid: Grid
    offset: float = 0.0
    slice_gain: Values | None = None
    rearranged: Rearranged | None = None

    def __str__(self) -> str:
        name = self.source.path.name
        return name if self.count == 1 else f"volume {self.index + 1} of {name}"

    @property
    def is_echo(self) -> bool:
        return self.contrast is None or self.contrast in ECHOES

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.values)

    @cached_property
    def thumbnail(self) -> Thumbnail:
        return Thumbnail.of(self.values, self.grid.spacing)

    @cached_property
    def neighbours(self) -> Values:
        """Some values in the brain, each with the next along each axis: (3, 2, pairs)."""
        points = self.thumbnail.points(_PAIRS, self.thumbnail.brain)
        return np.array([runs(self.values, points, axis, np.arange(2)) for axis in range(3)])

    @cached_property
    def slices(self) -> list[Slices]:
        """One sample for each axis across which the image may have been acquired."""
        if min(self.grid.shape) < 6:
            return []
        axes = np.flatnonzero(self.grid.spacing > 0.95 * self.grid.spacing.max()).tolist()
        return [Slices.of(self.values, axis, self.extent) for axis in axes]
