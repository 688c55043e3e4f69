"""One 3D image of a scan, on its way to becoming a channel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.contrasts import ECHOES
from ..engine.grids.extent import Extent
from ..inputs.scan import Source
from .grid import Grid
from .slices import Numbers, Slices
from .thumbnail import Thumbnail, Values, values_along

_PAIRS = 4000


@dataclass(frozen=True, eq=False)
class Rearranged:
    """A file's ``grid``, and the index in it of each of a frame's ``slices`` across ``axis``."""

    grid: Grid
    axis: int
    slices: Numbers


@dataclass(frozen=True, eq=False)
class Frame:
    """Volume ``index`` of the ``count`` in a source, with its claimed contrast and echo time in s.

    ``values`` are the file's, canonical on ``grid``, less ``offset`` and divided by ``slice_gain``.
    They are ``rearranged`` if their slices no longer lie as in the file.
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

    def with_slices(self, axis: int, numbers: Numbers, grid: Grid | None = None) -> Self:
        """Return the frame made of some of its slices, with a ``grid`` if their count is new."""
        gain, moved = self.slice_gain, self._in_file(axis)
        return replace(
            self,
            values=self.values.take(numbers, axis),
            grid=grid or self.grid,
            slice_gain=gain if gain is None or gain.shape[axis] == 1 else gain.take(numbers, axis),
            rearranged=replace(moved, slices=moved.slices[numbers]),
        )

    def _in_file(self, axis: int) -> Rearranged:
        if self.rearranged and self.rearranged.axis == axis:
            return self.rearranged
        return Rearranged(self.grid, axis, np.arange(self.grid.shape[axis]))

    def name_slices(self, axis: int, numbers: Numbers) -> str:
        """Name some slices as a viewer counts them, in the file's order and from 0."""
        file = self._in_file(axis)
        stored = sorted({file.grid.stored_index(axis, int(n)) for n in file.slices[numbers]})
        if len(stored) > 6:
            return f"{len(stored)} slices between {stored[0]} and {stored[-1]}"
        return f"slice{'s' * (len(stored) > 1)} {', '.join(map(str, stored))}"

    @property
    def is_echo(self) -> bool:
        """Whether the frame is a PD or T2 echo, as one without a named contrast is taken to be."""
        return self.contrast is None or self.contrast in ECHOES

    @cached_property
    def extent(self) -> Extent:
        """Where the head lies in the array, in voxels."""
        return Extent.of(self.values)

    @cached_property
    def thumbnail(self) -> Thumbnail:
        """The frame's voxels about 5 mm apart, with a mask of the head."""
        return Thumbnail.of(self.values, self.grid.spacing)

    @cached_property
    def neighbours(self) -> Values:
        """Some values in the brain, each with the next along each axis: (3, 2, pairs)."""
        points = self.thumbnail.points(_PAIRS, self.thumbnail.brain)
        return np.array([values_along(self.values, points, a, np.arange(2)) for a in range(3)])

    @property
    def slice_axes(self) -> list[int]:
        """The axes that may be the slice axis: those with the longest voxels."""
        if min(self.grid.shape) < 6:
            return []
        return [a for a in range(3) if self.grid.spacing[a] > 0.95 * self.grid.spacing.max()]

    @cached_property
    def slices(self) -> list[Slices]:
        """A sample across each of the ``slice_axes``."""
        return [Slices.of(self.values, axis, self.extent) for axis in self.slice_axes]
