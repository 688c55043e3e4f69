"""The atlas's parcels as probabilities."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .lattice import Box
from .types import Atlas

#: The width in mm of the Gaussian that softens a parcel's edge.
SOFTNESS = 1.0


def atlas_box(atlas: Atlas, low: ArrayLike, high: ArrayLike) -> Box:
    """The atlas's voxels from one place to another, in mm and with both ends."""
    origin = atlas.affine[:3, 3].astype(int)
    return tuple(map(slice, np.subtract(low, origin), np.subtract(high, origin) + 1))


def symmetric(parcels: NDArray[np.uint8], left: int, right: int) -> NDArray[np.float32]:
    """A structure's probability, in a box of parcels that is centred on the midline.

    The maps are symmetric and the parcels are not, so each side is a second opinion on the other.
    """
    inside = ((parcels == left) | (parcels == right)).view(np.uint8)
    return (inside + inside[::-1]) * np.float32(0.5)


def soften(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Blur a part of the atlas by the uncertainty of a parcel's edge."""
    return ndimage.gaussian_filter(values, SOFTNESS, truncate=3)
