"""Take zero padding off a volume, and put it back on the result."""

from dataclasses import replace

import numpy as np

from ..gain import SmoothGain
from ..types import Segmentation, Volume

Margins = list[tuple[int, int]]


def margins(volume: Volume) -> Margins:
    """Count the planes at both ends of each axis that hold neither signal nor mask."""
    images = [*volume.channels] if volume.mask is None else [*volume.channels, volume.mask]

    def blank(axis: int, planes: range) -> int:
        used = (any(np.moveaxis(image, axis, 0)[n].any() for image in images) for n in planes)
        return next((count for count, is_used in enumerate(used) if is_used), 0)

    sizes = enumerate(volume.shape)
    return [(blank(axis, range(size)), blank(axis, range(size)[::-1])) for axis, size in sizes]


def crop(volume: Volume, widths: Margins) -> Volume:
    """Return a volume without so many planes at the ends of each axis."""
    if not np.any(widths):
        return volume
    box = [slice(a, size - b) for (a, b), size in zip(widths, volume.shape, strict=True)]
    affine = volume.affine.copy()
    affine[:3, 3] += affine[:3, :3] @ [part.start for part in box]
    channels = volume.channels[:, *box].copy()
    mask, lesions = (
        own if own is None else own[*box].copy() for own in (volume.mask, volume.lesions)
    )
    return replace(volume, channels=channels, affine=affine, mask=mask, lesions=lesions)


def pad(result: Segmentation, widths: Margins) -> Segmentation:
    """Return the fit of a cropped volume on the whole grid, with background in the margins."""
    if not np.any(widths):
        return result
    warp, gain, labels = result.to_atlas, result.gain, np.pad(result.labels, widths)
    assert warp and isinstance(gain, SmoothGain)
    nodes = replace(warp.nodes, first=warp.nodes.first + [before for before, _ in widths])
    return replace(
        result,
        to_atlas=replace(warp, nodes=nodes),
        labels=labels,
        maps={tissue: np.pad(values, widths) for tissue, values in result.maps.items()},
        gain=SmoothGain(gain.log, nodes, labels.shape),
    )
