"""Which regions and parcels a scan cuts off."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.parcel_table import SIDES
from ...core.region_table import Code
from ...core.tissues import CSF
from ..atlas.nuclei import NUCLEI, nuclei_prior
from ..atlas.structures import BRAIN_LOW
from ..grids.lattice import transform
from ..types import FULL, Atlas, Normalisation, Volume
from .sides import RIGHT
from .template import WHITE, Template, voxels_at

#: A region is cut off if more than this share of it is out of view.
TOLERANCE = 0.03
#: The distance in mm between the places that are looked for in the scan.
SPACING = 3
#: Regions that fill the gaps in others, and are whole only if those are.
_BETWEEN = {
    Code.CSF: (Code.CORTEX, Code.CEREBELLAR_CORTEX),
    Code.LESIONS: (Code.WHITE_MATTER,),
}


def cut_off(
    volume: Volume, labels: NDArray, warp: Normalisation, atlas: Atlas, template: Template
) -> set[int]:
    """The codes of the regions that reach past the volume's edge, its zeros or its mask."""
    places, codes, deep = _samples(atlas, template)
    found = _out_of_view(
        volume, labels, warp, atlas, places, np.hstack([codes, RIGHT[codes]]), deep
    )
    return found | {
        code for code, others in _BETWEEN.items() if found & {*others, *RIGHT[list(others)]}
    }


def cut_off_gyri(
    volume: Volume,
    labels: NDArray,
    warp: Normalisation,
    atlas: Atlas,
    template: Template,
    gyri: NDArray[np.uint8],
) -> set[int]:
    """The same of the parcels, given each side's ``gyri`` on the template's grid."""
    places, codes, deep = _samples(atlas, template)
    places, deep = places[codes == Code.CORTEX], deep[codes == Code.CORTEX]
    codes = gyri.reshape(2, -1)[:, voxels_at(places.T)] + np.array([*SIDES.values()])[:, None]
    return _out_of_view(volume, labels, warp, atlas, places, codes.ravel(), deep)


def _out_of_view(
    volume: Volume,
    labels: NDArray,
    warp: Normalisation,
    atlas: Atlas,
    places: NDArray,
    codes: NDArray,
    deep: NDArray,
) -> set[int]:
    """``codes`` are those of one side's ``places`` on the left, and then on the right."""
    places, size = np.vstack([places * (-1, 1, 1), places]), int(codes.max()) + 1
    voxels = warp.to_scan.at(transform(np.linalg.inv(atlas.affine), places.T))
    voxels = np.rint(voxels.T).astype(np.intp)
    seen = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
    # Zeros at the brain's surface may be where the skull was stripped; deeper ones are a cut,
    # unless the fit's labels have them as CSF.
    inner = seen & np.tile(deep, 2)
    where = tuple(voxels[inner].T)
    blank = ~volume.measured(where) & (labels[where] != CSF.label)
    missing = np.bincount(codes[inner], blank, size)
    lost = np.bincount(codes, ~seen) / np.bincount(codes).clip(1)
    lost += missing / np.bincount(codes[inner], minlength=size).clip(1)
    return set(np.flatnonzero(lost > TOLERANCE).tolist())


def _samples(atlas: Atlas, template: Template) -> tuple[NDArray, NDArray, NDArray]:
    """Places (n, 3) in one side's regions, their codes, and whether they lie deep in the brain."""
    every = (slice(0, None, SPACING),) * 3
    gm, wm = template.tissues[:, *every].astype(int)
    solid, cavities = template.solid[every], template.cavities[every]
    codes = np.where(gm + wm > FULL // 2, np.where(gm > wm, solid, WHITE[solid]), cavities)
    inside = (codes > 0) & (codes != Code.CSF)
    filled = ndimage.binary_closing(np.pad(inside, 1, "edge"), border_value=1)[1:-1, 1:-1, 1:-1]
    deep = ndimage.binary_erosion(filled, border_value=1) | (codes == cavities)
    places, codes = np.argwhere(inside) * SPACING + (0, *BRAIN_LOW[1:]), codes[inside]
    nuclei = nuclei_prior(atlas).at(places.T.astype(np.float32))[: len(NUCLEI)]
    for nucleus, probability in zip(NUCLEI, nuclei, strict=True):
        codes[probability > 0.5] = nucleus.left
    return places, codes, deep[inside]
