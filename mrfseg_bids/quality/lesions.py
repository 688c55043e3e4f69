"""How much abnormal signal there is, and where. docs/reports.md defines the figures."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.tissues import LESION
from ..engine.types import Volume
from .anatomy import Anatomy
from .sampling import at_most, voxels_of

#: A ball of 3 mm, the least that is read as a lesion. Smaller ones count toward the volume only.
SMALLEST_ML = 0.014
#: Periventricular is within this distance of a lateral ventricle, and deep is all the rest.
PERIVENTRICULAR_MM = 10.0


def lesion_figures(
    volume: Volume, labels: NDArray[np.uint8], lesion_ml: float, anatomy: Anatomy | None
) -> dict[str, float | None]:
    """The volume, the count and the two shares, of which there are none without a lesion."""
    voxels = voxels_of(labels, LESION.label)
    distances = anatomy.to_ventricles(at_most(voxels, 20_000)) if anatomy and voxels.size else None
    near = None if distances is None else round(float(np.mean(distances <= PERIVENTRICULAR_MM)), 4)
    return {
        "Volume": round(lesion_ml, 3),
        "Count": int(np.count_nonzero(_sizes(voxels) * volume.voxel_ml >= SMALLEST_ML)),
        "PeriventricularShare": near,
        "DeepShare": None if near is None else round(1 - near, 4),
    }


def _sizes(voxels: NDArray[np.intp]) -> NDArray[np.intp]:
    """The number of voxels in each connected part. Voxels that share a corner are connected."""
    if not voxels.size:
        return np.zeros(0, np.intp)
    packed = tuple(map(_packed, voxels))
    mask = np.zeros([indices.max() + 1 for indices in packed], bool)
    mask[packed] = True
    return np.bincount(ndimage.label(mask, np.ones((3, 3, 3)))[0][packed])[1:]


def _packed(indices: NDArray[np.intp]) -> NDArray[np.intp]:
    """Indices along an axis with each run of empty slices cut to one, which saves labelling it."""
    used, which = np.unique(indices, return_inverse=True)
    return np.cumsum(np.minimum(np.diff(used, prepend=used[0]), 2))[which]
