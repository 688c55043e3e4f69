"""The intensity term: Parzen-window densities (eq. 6) in a look-up table."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import GM, UNCLASSIFIED, WM, Tissue, is_intracranial
from ..grids.spread import robust_spread
from ..kernels.jit import kernel
from ..types import TissueModel
from .state import State

#: Footnote 5: a voxel is unclassified when its best class is below e to the minus this of one
#: window's peak, which is about six standard deviations away from a well-sampled tissue.
UNCLASSIFIED_ENERGY = 16.0
#: The energy of a class that the user's mask rules out.
FORBIDDEN = 1e9

_MAX_ENERGY = 60.0
_MAX_CELLS = 2**18
_CELLS_PER_WIDTH = 4
_MARGIN_WIDTHS = 7


def window_widths(model: TissueModel) -> NDArray[np.float64]:
    """Return the window's standard deviation in each channel: half the spread of GM and WM.

    Few points call for more (Scott's rule), and images without noise for 1 % of the signal.
    """
    points = [model.points[tissue].astype(np.float64) for tissue in (GM, WM)]
    spread = np.mean([robust_spread(p - np.median(p, axis=0), axis=0) for p in points], axis=0)
    level = np.mean([np.median(abs(p), axis=0) for p in points], axis=0)
    factor = max(0.5, min(map(len, points)) ** (-1 / (len(model.contrasts) + 4)))
    return np.maximum(factor * spread, 0.01 * level)


def _energies(
    points: NDArray[np.float32], centres: list[NDArray[np.float64]], widths: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return minus the log of eq. 6 at each cell's centre, with a window's peak as the unit."""
    *first, last = (
        np.exp(-np.minimum(((axis - values[:, None]) / width) ** 2 / 2, _MAX_ENERGY))
        for values, axis, width in zip(points.T, centres, widths, strict=True)
    )
    product = np.ones((len(points), 1))
    for windows in first:
        product = (product[:, :, None] * windows[:, None, :]).reshape(len(points), -1)
    return np.minimum(-np.log(product.T @ last / len(points)), _MAX_ENERGY).ravel()


@kernel
def _locate(
    start: int,
    stop: int,
    channels: NDArray[np.float32],
    field: NDArray[np.float32],
    outside: NDArray[np.uint8],
    axes: tuple[tuple[float, float, float], ...],
    cells: NDArray[np.uint32],
) -> None:
    """Find the table's row for the argument exp(y) z of eq. 6."""
    for row in range(start, stop):
        i, j = divmod(row, cells.shape[1])
        for k in range(cells.shape[2]):
            cell = int(outside[i, j, k])
            for c in range(len(axes)):
                low, per_unit, size = axes[c]
                corrected = channels[c, i, j, k] * np.exp(field[c, i + 1, j + 1, k + 1])
                cell = cell * int(size) + int(min(max((corrected - low) * per_unit, 0), size - 1))
            cells[i, j, k] = cell


@dataclass(frozen=True)
class IntensityTerm:
    """The energies ``table[cell, class]``. The last class is "unclassified", of constant energy.

    ``axes`` holds each channel's lowest intensity, cells per unit and number of cells. With a brain
    mask the table is there twice: for the voxels inside it, then for those outside.
    """

    tissues: tuple[Tissue, ...]
    widths: NDArray[np.float64]
    axes: tuple[tuple[np.float32, ...], ...]
    table: NDArray[np.float32]

    @classmethod
    def train(cls, model: TissueModel, *, masked: bool = False) -> Self:
        """Tabulate the densities over the range of the training points."""
        widths = window_widths(model)
        # A stray point must not stretch the table, and so coarsen it.
        ends = [
            np.quantile(p, (0.001, 0.999), axis=0, method="nearest") for p in model.points.values()
        ]
        low = np.min(ends, axis=(0, 1)) - _MARGIN_WIDTHS * widths
        span = np.max(ends, axis=(0, 1)) + _MARGIN_WIDTHS * widths - low
        most = min(4096, math.floor(_MAX_CELLS ** (1 / len(widths))))
        sizes = np.minimum(np.ceil(span / widths * _CELLS_PER_WIDTH), most)
        steps = span / sizes
        widths = np.maximum(widths, steps)
        centres = [a + (np.arange(n) + 0.5) * s for a, n, s in zip(low, sizes, steps, strict=True)]

        columns = [_energies(points, centres, widths) for points in model.points.values()]
        columns.append(np.full_like(columns[0], UNCLASSIFIED_ENERGY))
        table = np.stack(columns, axis=1)
        tissues = (*model.points, UNCLASSIFIED)
        if masked:
            inside = np.array([is_intracranial(t) or t == UNCLASSIFIED for t in tissues])
            table = np.vstack([np.where(ok, table, FORBIDDEN) for ok in (inside, ~inside)])
        axes = np.stack([low, 1 / steps, sizes], axis=1).astype(np.float32)
        return cls(tissues, widths, tuple(map(tuple, axes)), table.astype(np.float32))

    def locate(self, state: State) -> None:
        """Bring ``state.cells`` up to date with the field."""
        state.over_rows(_locate, state.channels, state.field, state.outside, self.axes, state.cells)
