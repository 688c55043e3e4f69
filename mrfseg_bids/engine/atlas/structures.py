"""The atlas's structures as probabilities."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..grids.lattice import Box
from ..grids.separable import blur
from ..types import FULL, Atlas

#: The width in mm of the Gaussian that softens a structure's edge.
SOFTNESS = 1.0
#: The corners of the part of the atlas that holds its brain, in mm.
BRAIN_LOW, BRAIN_HIGH = np.array([-77, -111, -72]), np.array([77, 78, 85])
#: Likewise, of the part that holds the hippocampus and the amygdala.
TEMPORAL_LOW, TEMPORAL_HIGH = (-44, -48, -38), (44, 8, 12)
#: FreeSurfer's codes of the brainstem, and of the cerebellum's sides.
HINDBRAIN = 16, 8, 47
_AROUND_VENTRICLES = (-40, -62, 2), (40, 36, 36)


def atlas_box(atlas: Atlas, low: ArrayLike, high: ArrayLike) -> Box:
    """Return the box of the atlas's voxels between two corners in mm, with both ends."""
    origin = atlas.affine[:3, 3].astype(int)
    return tuple(map(slice, np.subtract(low, origin), np.subtract(high, origin) + 1))


def soften_in_tissue(values: NDArray, tissue: NDArray) -> NDArray[np.float32]:
    """Blur a structure's edge within ``tissue``, the share of GM and WM. CSF counts for nothing.

    A structure then reaches right up to the scan's own CSF, however narrow that is.
    """
    weight = tissue**4 + 0.01
    return blur(weight * values, SOFTNESS) / blur(weight, SOFTNESS)


def gm_without_walls(atlas: Atlas) -> NDArray[np.uint8]:
    """Return the atlas's map of GM, less its lining of the lateral ventricles.

    That lining is no GM: it is WM blurred with CSF, and it would draw the same mistake from a scan.
    """
    if atlas.structures is None:
        return atlas.gm
    box, gm = atlas_box(atlas, *_AROUND_VENTRICLES), atlas.gm.copy(order="K")
    apart = np.maximum(1 - 4 * blur(atlas.structures[box] > 0, SOFTNESS), 0)
    beside = ndimage.maximum_filter(np.add(gm[box], atlas.wm[box], dtype=np.uint16) <= FULL // 2, 5)
    gm[box] -= (gm[box] * apart * beside).astype(np.uint8)
    return gm
