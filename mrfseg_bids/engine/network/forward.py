"""The U-Net's forward pass. ``learning/model.py`` holds the same network for its training."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..grids.lattice import Floats
from ..kernels.workers import Workers
from .inputs import IMAGES, Levels
from .layers import Cells, double, halve, residual

#: The last layers take so many cells at a time, for the cache to hold their voxels.
_PART = 800


def forward(
    weights: Mapping[str, Floats],
    images: Floats,
    levels: Levels,
    landmarks: Floats,
    cells: Cells,
    keep: Callable[[NDArray[np.intp], Floats], None],
    workers: Workers,
) -> None:
    """Run the network at some cells of 2 x 2 x 2 voxels, and hand their outputs to ``keep``.

    ``images`` (i + 2, j + 2, k + 2, channels + 1) has a margin of zeros, and holds the scaled
    channels and then what was measured. ``landmarks`` lies on the cells, with such a margin.
    ``keep`` gets the first voxels (3, n) of a few cells, and their outputs (OUTPUTS, n, 8).
    """

    def layer(name: str) -> tuple[Floats, Floats]:
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    def dense(values: Floats, name: str, more: Floats | int = 0) -> Floats:
        matrix, bias = layer(name)
        sums = values.reshape(-1, matrix.shape[-2]) @ matrix.reshape(-1, len(bias))
        return np.add(sums, bias + more, out=sums).reshape(*values.shape[:-1], -1)

    def block(n: int, features: Floats, level: int) -> Floats:
        return residual(features, *layer(f"blocks.{n}"), pyramid[level], workers)

    def down(level: int, features: Floats) -> Floats:
        taps, bias = layer(f"down.{level - 1}")
        return halve(features, taps, bias + biases[level], pyramid[level], workers)

    def up(level: int, features: Floats, finer: Floats) -> Floats:
        taps, bias = layer(f"up.{level}")
        return double(features, taps, np.add(finer, bias, out=finer), pyramid[level + 1], workers)

    pyramid = cells, (half := cells.halved()), half.halved()
    widths = [len(layer(name)[1]) for name in ("stem", "down.0", "down.1")]
    choices = dense(np.maximum(dense(levels.summary(), "summary"), 0), "choices")
    mixing, *biases = np.split(choices, np.cumsum([IMAGES**2, *widths]))
    mixing = (mixing.reshape(IMAGES, IMAGES) + np.eye(IMAGES, dtype="f4"))[[*levels.slots, -1]]

    taps, bias = layer("stem")
    fine = halve(
        images, mixing @ taps, dense(landmarks, "landmarks", bias + biases[0]), cells, workers
    )
    fine = block(0, fine, 0)
    middle = block(1, down(1, fine), 1)
    coarse = block(3, block(2, down(2, middle), 2), 2)
    fine = up(0, block(4, up(1, coarse, middle), 1), fine)
    fine = block(5, fine, 0)

    (matrix, bias), (last, offsets) = layer("voxels"), layer("outputs")
    own, seen = np.split(matrix, widths[:1])
    seen = (mixing @ seen.reshape(8, IMAGES, -1)).reshape(-1, len(bias))
    matrix, used = (
        np.vstack([own, seen, bias + np.tile(biases[3], 8)]),
        np.array(np.nonzero(cells.used)),
    )
    windows = np.moveaxis(sliding_window_view(images, (2, 2, 2), (0, 1, 2)), 3, -1)

    def part(start: int, stop: int) -> None:
        few = used[:, start:stop]
        seen = windows[*2 * few + 1].reshape(stop - start, -1)
        voxels = np.hstack([fine[*few + 1], seen, np.ones_like(seen[:, :1])]) @ matrix
        outputs = last.T @ np.maximum(voxels, 0, out=voxels).reshape(-1, len(last)).T
        keep(2 * few, np.add(outputs, offsets[:, None], out=outputs).reshape(len(offsets), -1, 8))

    workers.split(part, used.shape[1], parts=1 + used.shape[1] // _PART)
