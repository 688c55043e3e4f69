"""The neck shows which way is down, also where the atlas has found no place."""

from collections.abc import Iterator

import numpy as np
from nibabel.orientations import aff2axcodes

from ..core.findings import WARNING, Finding
from ..engine.types import Volume
from ..images.thumbnail import Thumbnail
from .cuts import SIDES

#: A head is cut off where its last slice has this share of its largest.
_OPEN = 0.25


def check_neck(volume: Volume) -> Iterator[Finding]:
    """Doubt the header of a head that is cut off at the front, the back or a side, not below.

    A sound scan may be so too, so this only explains a fit that has gone wrong.
    """
    head = Thumbnail.of(volume.channels[0], volume.spacing).head
    ends: dict[str, float] = {}
    for axis, code in enumerate(aff2axcodes(volume.affine)):
        areas = np.moveaxis(head, axis, 0).sum(axis=(1, 2))
        first, last = areas[areas > 0][[0, -1]] / areas.max()
        if min(first, last) < _OPEN:  # else it is a slab
            ends |= dict(zip(SIDES[code], (first, last), strict=True))
    side = max(ends, key=ends.__getitem__, default="bottom")
    if side not in ("bottom", "top") and ends[side] > _OPEN > ends.get("bottom", 1):
        message = (
            f"By the header, the neck leaves the image at the {side}, so the header's orientation "
            "is probably not that of the voxels. Convert the scan again, or mend the header."
        )
        yield Finding("orientation", WARNING, message)
