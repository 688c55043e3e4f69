"""A wrong voxel size: thin slices look thick, or the head's size is absurd. That is only named."""

from collections.abc import Iterator

import numpy as np

from ...core.findings import WARNING, Finding
from ..frame import Frame

#: An image is this much rougher along an axis than along both others only if its slices are thick.
_ROUGHER = 1.25
#: The range of a head's second longest extent, from a newborn's to a man's with his shoulders.
_HEAD_MM = (70, 320)


def check_voxel_size(frame: Frame) -> Iterator[Finding]:
    roughness = np.abs(frame.neighbours[:, 1] - frame.neighbours[:, 0]).mean(axis=1)
    spacing, head = frame.grid.spacing, frame.thumbnail.head
    areas = [head.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    extent = frame.thumbnail.spacing * [np.count_nonzero(area > 0.1 * area.max()) for area in areas]
    axis = int(roughness.argmax())
    thin = (
        spacing[axis] < 1.3 * np.delete(spacing, axis).max() and extent[axis] < 0.6 * extent.max()
    )
    if thin and roughness[axis] > _ROUGHER * np.delete(roughness, axis).max():
        cause = "its slices look much thicker"
    elif not _HEAD_MM[0] < np.median(extent) < _HEAD_MM[1]:
        cause = f"its head would be {np.median(extent):.0f} mm across"
    else:
        return
    sizes = " x ".join(
        f"{size:.3g}" for size in np.linalg.norm(frame.grid.stored_affine[:3, :3], axis=0)
    )
    yield Finding(
        "voxel_size",
        WARNING,
        f"The voxel size in the header of {frame}, {sizes} mm, seems wrong: {cause}. "
        "Put the true spacing in the header, or convert the scan again.",
    )
