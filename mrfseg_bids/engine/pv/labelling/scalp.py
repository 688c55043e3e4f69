"""Part what lies outside the brain into non-brain and background."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ....core.tissues import BG, NB
from ...kernels.jit import kernel
from ...kernels.workers import Workers
from ...types import FULL, Volume
from ..head import Head

_AIR, _SURFACE, _WITHIN = range(3)


@kernel
def _part(
    start: int,
    stop: int,
    image: NDArray,
    threshold: float,
    zones: NDArray,
    cells: tuple[NDArray, NDArray, NDArray],
    values: tuple[int, int],
    labels: NDArray,
    share: NDArray,
) -> None:
    """Near the head's surface, only a bright voxel with bright neighbours is part of it."""
    _, rows, columns = labels.shape
    background, non_brain = values
    for i in range(start, stop):
        for j in range(rows):
            line = zones[cells[0][i], cells[1][j]]
            for k in range(columns):
                if labels[i, j, k] != background and labels[i, j, k] != non_brain:
                    continue
                zone = line[cells[2][k]]
                head = zone == _WITHIN
                if zone == _SURFACE and image[i, j, k] > threshold:
                    around = image[i, max(j - 1, 0), k] + image[i, min(j + 1, rows - 1), k]
                    around += image[i, j, max(k - 1, 0)] + image[i, j, min(k + 1, columns - 1)]
                    head = around > 4 * threshold
                if not head:
                    labels[i, j, k], share[i, j, k] = background, 0
                elif labels[i, j, k] == background:
                    labels[i, j, k], share[i, j, k] = non_brain, FULL


def separate_scalp_from_air(
    volume: Volume,
    head: Head,
    has_scalp: bool,
    labels: NDArray[np.uint8],
    share: NDArray[np.uint8],
    workers: Workers,
) -> None:
    """Settle, in place, which of the voxels labelled BG or NB is which, and NB's map ``share``."""
    zones = np.full(head.outline.shape, _AIR, np.uint8)
    if has_scalp:
        zones[ndimage.maximum_filter(head.outline, 3)] = _SURFACE
        zones[ndimage.minimum_filter(head.outline, 3)] = _WITHIN
    cells = tuple(
        np.abs(np.arange(size)[:, None] - axis + 0.01).argmin(axis=1)
        for size, axis in zip(volume.shape, head.lattice.axes(), strict=True)
    )
    known = volume.channels[head.clearest], head.threshold, zones, cells, (BG.label, NB.label)
    workers.split(_part, len(labels), *known, labels, share)


def separate_remains_from_zeros(
    volume: Volume, labels: NDArray[np.uint8], share: NDArray[np.uint8]
) -> None:
    """Settle BG and NB in place in a stripped scan, whose background is just what is zero."""
    for i, (plane, own) in enumerate(zip(labels, share, strict=True)):
        outside = (plane == BG.label) | (plane == NB.label)
        left = np.logical_or.reduce(volume.channels[:, i] != 0)
        own[outside & ~left], own[left & (plane == BG.label)] = 0, FULL
        plane[outside] = np.where(left[outside], NB.label, BG.label)
