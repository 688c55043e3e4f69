"""Where in standard space a scan that cuts the brain would have shown any tissue."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...engine.types import Atlas
from ...quality.absence import CELL, atlas_tissue

Mask = NDArray[np.bool_]

#: The brain's surface is in doubt up to so many mm beside a part that is absent.
_BESIDE_MM = 18.0


def in_field_of_view(image: NDArray[np.float32]) -> Mask:
    """Return the voxels (i, j, k) that a whole head's corrected image covers in full."""
    return ndimage.minimum_filter(image != 0, 3)


def around_brain(brain: Mask, mm: int, atlas: Atlas) -> Mask:
    """Return the voxels (i, j, k) of ``mm`` that lie in or over what is left of a stripped brain.

    Its zeros do not tell the field of view, so each voxel goes with the atlas's nearest tissue.
    That is absent where no cell beside it has brain.
    """
    tissue = atlas_tissue(atlas).T
    sizes = list(zip(tissue.shape, brain.shape, strict=True))
    at_cells = (np.minimum(np.arange(cells) * CELL // mm, size - 1) for cells, size in sizes)
    absent = tissue & ~ndimage.binary_dilation(brain[np.ix_(*at_cells)])
    if not absent.any():
        return np.ones(brain.shape, bool)
    to_absent, to_any = (ndimage.distance_transform_edt(~one, CELL) for one in (absent, tissue))
    at_voxels = (np.minimum((np.arange(size) * mm + 1) // CELL, cells - 1) for cells, size in sizes)
    return (to_absent > to_any + _BESIDE_MM)[np.ix_(*at_voxels)]
