"""The field estimate of Wells et al. (eq. 15 to 17), which ICM2 and AS share.

The linear low-pass filter sums over blocks of a few mm and then applies a Gaussian. Eq. 15 is
solved for each block and interpolated to the voxels.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..grids.separable import blur
from ..kernels.jit import kernel
from ..types import FULL
from .field import LogGaussians
from .state import FIELD_LIMIT, State

FILTER_FWHM_MM = 30.0

_BLOCK_MM = 4.0
#: Added to the normaliser, as a share of its largest value: without data the field is zero.
_RIDGE = 1e-4


@kernel
def _sum_blocks(
    start: int,
    stop: int,
    channels: NDArray[np.float32],
    weights: NDArray[np.uint8],
    means: NDArray[np.float64],
    precisions: NDArray[np.float64],
    block: tuple[int, int, int],
    residual: NDArray[np.float64],
    normaliser: NDArray[np.float64],
) -> None:
    """Sum eq. 16 and eq. 17 over the voxels of each block, for some planes of blocks."""
    count = channels.shape[0]
    logs = np.empty(count)
    for i in range(start * block[0], min(stop * block[0], channels.shape[1])):
        for j in range(channels.shape[2]):
            p, q = i // block[0], j // block[1]
            for k in range(channels.shape[3]):
                has_log = True
                for c in range(count):
                    has_log &= channels[c, i, j, k] > 0
                    logs[c] = np.log(channels[c, i, j, k]) if has_log else 0.0
                r = k // block[2]
                for label in range(weights.shape[0]):
                    if not has_log or weights[label, i, j, k] == 0:
                        continue
                    weight = weights[label, i, j, k] / FULL
                    for a in range(count):
                        for b in range(count):
                            precision = weight * precisions[label, a, b]
                            residual[p, q, r, a] += precision * (means[label, b] - logs[b])
                            normaliser[p, q, r, a, b] += precision


def block_sums(
    state: State, weights: NDArray[np.uint8], gaussians: LogGaussians, block: tuple[int, ...]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each block's residual R (..., channels) and normaliser N (..., channels, channels)."""
    count, *shape = state.channels.shape
    coarse = [math.ceil(size / step) for size, step in zip(shape, block, strict=True)]
    sums = np.zeros((*coarse, count)), np.zeros((*coarse, count, count))
    data = (state.channels, weights, gaussians.means, gaussians.precisions)
    state.workers.split(_sum_blocks, coarse[0], *data, block, *sums)
    return sums


def _interpolate(
    coarse: NDArray[np.float32], block: tuple[int, ...], shape: tuple[int, ...]
) -> NDArray[np.float32]:
    """Interpolate linearly from the blocks' centres to the voxels, and extrapolate at the edges."""
    for axis in (2, 1, 0):
        position = (np.arange(shape[axis]) + 0.5) / block[axis] - 0.5
        below = np.clip(position.astype(int), 0, max(coarse.shape[axis] - 2, 0))
        rise = coarse.take(below + 1, axis, mode="clip")
        coarse = coarse.take(below, axis)
        rise -= coarse
        rise *= (position - below).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        coarse += rise
    return coarse


def filter_field(
    state: State, weights: NDArray[np.uint8], gaussians: LogGaussians, spacing: NDArray[np.float64]
) -> None:
    """Set the state's field to the filtered residual over the filtered normaliser (eq. 15).

    ``weights`` are the posteriors (classes, i, j, k), from 0 to ``FULL``. ``spacing`` is in mm.
    """
    block = tuple(max(1, round(_BLOCK_MM / mm)) for mm in spacing)
    sigma = FILTER_FWHM_MM / math.sqrt(8 * math.log(2)) / (spacing * block)
    residual, normaliser = state.workers.map(
        lambda sums: blur(sums.T, sigma[::-1]).T,
        block_sums(state, weights, gaussians, block),
    )
    normaliser += max(_RIDGE * normaliser.max(), 1e-12) * np.eye(len(state.channels))
    coarse = np.linalg.solve(normaliser, residual[..., None])[..., 0]
    coarse = np.clip(coarse, -FIELD_LIMIT, FIELD_LIMIT).astype(np.float32)

    def store(channel: int) -> None:
        state.y[channel] = _interpolate(coarse[..., channel], block, state.cells.shape)

    state.workers.map(store, range(len(state.channels)))
