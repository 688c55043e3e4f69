"""Damage that cannot be repaired, and is only reported."""

from collections.abc import Iterator

import numpy as np
from nibabel.affines import voxel_sizes

from ...core.findings import WARNING, Finding
from ..frame import Frame

#: The share of the deep brain that may have the highest value, or the lowest. Scanners often clip
#: the scalp, which does no harm, and on FLAIR the ventricles may be 0, but no other floor.
_AT_CEILING, _AT_FLOOR = 0.02, (0.3, 0.05)
_FEWEST_LEVELS = 16
_ORIGINAL = "Use the scanner's original image."
#: An image is this much rougher along an axis than along both others only if its slices are thick.
_ROUGHER = 1.25
#: The range of a head's second longest extent, from a newborn's to well beyond a man's.
_HEAD_MM = (70, 320)


def check_levels(frame: Frame) -> Iterator[Finding]:
    """Warn if much of the deep brain has one extreme value, or all of it has few values."""
    values, deep = frame.thumbnail.values, frame.thumbnail.core
    for end, limit, side in (
        (values.max(), _AT_CEILING, "highest"),
        (values.min(), _AT_FLOOR[frame.offset > 0], "lowest"),
    ):
        if (share := np.mean(deep == end)) > limit:
            message = (
                f"{frame} is clipped: {share:.0%} of the deep brain has its {side} value, so "
                f"tissues there cannot be told apart. {_ORIGINAL}"
            )
            yield Finding("clipped", WARNING, message)
    if (levels := len(np.unique(deep))) < min(_FEWEST_LEVELS, len(deep) / 50):
        message = (
            f"{frame} has only {levels} different values in the brain, as a label map or a "
            f"coarsely rounded image has. {_ORIGINAL}"
        )
        yield Finding("few_levels", WARNING, message)


def check_overflow(frame: Frame) -> Iterator[Finding]:
    """Warn if values overflowed their data type, and wrapped around to dark ones.

    The brightest voxels then border on the darkest as often as on others. So they do in noise of
    full range, such as the air and bone of an MP2RAGE. But there they border no more often on the
    darkest than on the fairly dark.
    """
    top = frame.thumbnail.values.max()
    if top < 100 or -np.log2(top) % 1 > 0.03:  # they would fill the range up to a power of two
        return
    finest = frame.neighbours[frame.grid.spacing <= np.median(frame.grid.spacing)]
    low, high = np.sort(np.hstack(list(finest)), axis=0) / top
    beside = low[high > 0.85]
    jumps = np.count_nonzero((beside > 0) & (beside < 0.15))
    by_chance = np.count_nonzero((beside >= 0.15) & (beside < 0.45)) / 2
    is_noise = jumps - by_chance <= 3 * np.sqrt(jumps + by_chance / 2)
    if not is_noise and jumps > 0.1 * np.count_nonzero((beside > 0.3) & (beside < 0.75)):
        message = (
            f"The brightest values of {frame} overflowed their data type and wrapped around to "
            "dark ones. Convert the scan again, to a wider type."
        )
        yield Finding("overflow", WARNING, message)


def check_voxel_size(frame: Frame) -> Iterator[Finding]:
    """Warn if slices that the header calls thin look thick, or if the head's size is absurd."""
    roughness = np.abs(frame.neighbours[:, 1] - frame.neighbours[:, 0]).mean(axis=1)
    spacing, head = frame.grid.spacing, frame.thumbnail.head
    heights = head.sum(axis=(1, 2))
    upper = head[int(np.flatnonzero(heights).mean()) :]  # without any shoulders
    areas = [heights, upper.sum(axis=(0, 2)), upper.sum(axis=(0, 1))]
    extent = frame.thumbnail.spacing * [np.count_nonzero(area > 0.1 * area.max()) for area in areas]
    axis = int(roughness.argmax())
    thin = spacing[axis] < 1.3 * np.delete(spacing, axis).max()
    rough = roughness[axis] > _ROUGHER * np.delete(roughness, axis).max()
    if thin and rough and extent[axis] < 0.6 * extent.max():
        cause = "its slices look much thicker"
    elif not _HEAD_MM[0] < np.median(extent) < _HEAD_MM[1]:
        cause = f"its head would be {np.median(extent):.0f} mm across"
    else:
        return
    sizes = " x ".join(f"{size:.3g}" for size in voxel_sizes(frame.grid.stored_affine))
    message = (
        f"The voxel size in the header of {frame}, {sizes} mm, seems wrong: {cause}. "
        "Put the true spacing in the header, or convert the scan again."
    )
    yield Finding("voxel_size", WARNING, message)


def check_wraparound(frame: Frame) -> Iterator[Finding]:
    """Warn if the head leaves the image on one side and returns on the other."""
    head = frame.thumbnail.head
    for axis in range(3):
        areas = head.sum(axis=tuple({0, 1, 2} - {axis}))
        ends = head.take([0, -1], axis)
        joins = ends.all(axis).sum() > max(0.6 * ends.any(axis).sum(), 0.3 * areas.max())
        if joins and areas.min() < 0.05 * areas.max():
            message = (
                f"The head in {frame} wraps around: it leaves the image on one side and comes "
                "back on the other. Shift the voxels so that it is whole."
            )
            yield Finding("split_head", WARNING, message)
