"""The atlas's parcels as probabilities."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..grids.lattice import Box
from ..grids.separable import blur
from ..types import FULL, Atlas

#: The width in mm of the Gaussian that softens a parcel's edge.
SOFTNESS = 1.0
#: The corners of the part of the atlas that holds its brain, in mm.
BRAIN_LOW, BRAIN_HIGH = np.array([-77, -111, -72]), np.array([77, 78, 85])
#: Likewise, of the part that holds the hippocampus and the amygdala.
TEMPORAL_LOW, TEMPORAL_HIGH = (-44, -48, -38), (44, 8, 12)
#: The height in mm at which the striatum gives way to the basal forebrain and the amygdala.
BASAL_PLANE = -12
_AROUND_VENTRICLES = (-40, -62, 2), (40, 36, 36)


def atlas_box(atlas: Atlas, low: ArrayLike, high: ArrayLike) -> Box:
    """Return the box of the atlas's voxels between two corners in mm, with both ends."""
    origin = atlas.affine[:3, 3].astype(int)
    return tuple(map(slice, np.subtract(low, origin), np.subtract(high, origin) + 1))


def symmetric(parcels: NDArray[np.uint8], left: int, right: int) -> NDArray[np.float32]:
    """Return a structure's probability, in a box of parcels that is centred on the midline.

    The maps are symmetric and the parcels are not, so each side is a second opinion on the other.
    """
    inside = ((parcels == left) | (parcels == right)).view(np.uint8)
    return (inside + inside[::-1]) * np.float32(0.5)


def soften(values: NDArray) -> NDArray[np.float32]:
    """Blur a part of the atlas by the uncertainty of a parcel's edge."""
    return blur(values, SOFTNESS)


def soften_in_tissue(values: NDArray, tissue: NDArray) -> NDArray[np.float32]:
    """Blur a parcel's edge within ``tissue``, the share of GM and WM. CSF counts for nothing.

    A structure then reaches right up to the scan's own CSF, however narrow that is.
    """
    weight = tissue**4 + 0.01
    return soften(weight * values) / soften(weight)


def grey_share(gm: NDArray, wm: NDArray) -> NDArray:
    """Return GM's share of the atlas's tissue, which gives a parcel the edge that the maps show."""
    return gm / (gm + wm + 0.01)


def gm_without_walls(atlas: Atlas) -> NDArray[np.uint8]:
    """Return the atlas's map of GM, less its lining of the lateral ventricles.

    That lining is no GM: it is WM blurred with CSF, and it would draw the same mistake from a scan.
    """
    if atlas.parcels is None:
        return atlas.gm
    box, gm = atlas_box(atlas, *_AROUND_VENTRICLES), atlas.gm.copy(order="K")
    grey = atlas.parcels[box] > 0
    apart = np.maximum(1 - 4 * soften((grey & grey[::-1]).astype(np.float32)), 0)
    beside = ndimage.maximum_filter(np.add(gm[box], atlas.wm[box], dtype=np.uint16) <= FULL // 2, 5)
    gm[box] -= (gm[box] * apart * beside).astype(np.uint8)
    return gm
