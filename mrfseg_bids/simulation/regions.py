"""Where the regions that studies follow lie in the template: ventricles, thalami, hippocampi."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.region_table import REGIONS, Code
from ..engine.regions.template import template_of
from ..images.atlas import load_atlas
from .template import load_template, padded

FOLLOWED = [r for r in REGIONS if r.name.endswith(("Lateral-Ventricle", "Thalamus", "campus"))]


@functools.cache
def load_zones() -> NDArray[np.uint8]:
    """Return the codes (2, i, j, k) that GM and CSF have at each voxel of the template.

    A structure reaches a voxel beyond the atlas's outline, so that its border can move both ways.
    """
    atlas = load_atlas()
    assert atlas.structures is not None
    solid, origin = padded(atlas.structures), load_template().origin
    box = ndimage.find_objects(np.isin(solid, [r.code for r in FOLLOWED]).view(np.uint8))[0]
    box = tuple(slice(side.start - 2, side.stop + 2) for side in box)
    solid[box] = np.where(solid[box], solid[box], ndimage.grey_dilation(solid[box], 3))
    places = np.indices(solid.shape, np.float32) + origin.reshape(3, 1, 1, 1).astype(np.float32)
    left, right = (r.code for r in FOLLOWED if r.name.endswith("Ventricle"))
    lateral = template_of(atlas).at(places)[1] == Code.LATERAL_VENTRICLE
    return np.array([solid, lateral * np.where(places[0] < 0, np.uint8(left), np.uint8(right))])
