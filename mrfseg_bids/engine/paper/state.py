"""The unknowns of eq. 1 and the order in which their voxels are visited."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..kernels.workers import Workers
from ..types import Volume

R = TypeVar("R")

#: No voxel is corrected by more than e to this power, whatever the options.
FIELD_LIMIT = 5.0


@dataclass(frozen=True)
class State:
    """The images z, labels x and log field y, where corrected = exp(y) z.

    ``labels`` holds class indices; the last class is "unclassified". ``labels`` and ``field`` have
    a border of one voxel, unclassified and zero, so that kernels need no test for the edges.
    ``cells`` is each voxel's row in the intensity table under the current field.
    ``outside`` is 1 outside the user's brain mask.
    """

    channels: NDArray[np.float32]
    outside: NDArray[np.uint8]
    labels: NDArray[np.uint8]
    field: NDArray[np.float32]
    cells: NDArray[np.uint32]
    workers: Workers

    @classmethod
    def blank(cls, volume: Volume, classes: int, workers: Workers) -> Self:
        """Return a volume's state with no field, and with every voxel unclassified."""
        padded = tuple(size + 2 for size in volume.shape)
        outside = np.zeros(volume.shape, dtype=np.uint8)
        if volume.mask is not None:
            outside[~volume.mask] = 1
        return cls(
            volume.channels,
            outside,
            np.full(padded, classes - 1, dtype=np.uint8),
            np.zeros((len(volume.channels), *padded), dtype=np.float32),
            np.zeros(volume.shape, dtype=np.uint32),
            workers,
        )

    @property
    def x(self) -> NDArray[np.uint8]:
        """A view of the labels without their border."""
        return self.labels[1:-1, 1:-1, 1:-1]

    @property
    def y(self) -> NDArray[np.float32]:
        """A view of the field without its border."""
        return self.field[:, 1:-1, 1:-1, 1:-1]

    def over_rows(self, kernel: Callable[..., R], *args: Any) -> list[R]:
        """Call ``kernel(start, stop, *args)`` on all threads; row r is (i, j) = divmod(r, J)."""
        return self.workers.split(kernel, self.cells.shape[0] * self.cells.shape[1], *args)

    def red_black(self, kernel: Callable[..., R], *args: Any) -> list[R]:
        """Call ``kernel(start, stop, colour, *args)`` for each colour of a chessboard in turn.

        No two voxels of a colour are neighbours, so the result is that of one thread.
        """
        return [result for colour in (0, 1) for result in self.over_rows(kernel, colour, *args)]
