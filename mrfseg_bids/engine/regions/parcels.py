"""Divide the cerebral cortex among the atlas's gyri."""

import functools

import numpy as np
from numpy.typing import NDArray

from ...core.findings import NOTE, Finding
from ...core.parcel_table import PARCELS, SIDES, Parcels
from ...core.region_table import Code, Regions
from ...core.tissues import GM
from ..atlas.structures import BRAIN_HIGH, BRAIN_LOW, atlas_box
from ..grids.lattice import Lattice, whole
from ..types import FULL, Atlas, FitError, Normalisation, Segmentation, Volume
from .coverage import cut_off_gyri
from .flood import flood
from .sides import RIGHT, right_share
from .template import template_of, voxels_at


def find_parcels(
    volume: Volume, segmentation: Segmentation, warp: Normalisation, regions: Regions, atlas: Atlas
) -> Parcels:
    """The parcels of a fit's ``regions``. Each side's add up to its cortex there."""
    gyri, cortex = gyri_of(atlas), (Code.CORTEX, RIGHT[Code.CORTEX])
    own, gm = regions.by_tissue[GM], segmentation.maps[GM]
    held = ((own == cortex[0]) | (own == cortex[1])) & ((gm > 0) | (regions.labels == own))
    voxels = np.nonzero(held)
    numbers = gyri.reshape(2, -1)[:, voxels_at(warp.to_atlas.at(np.array(voxels, np.float32)))]
    right = right_share(warp.to_atlas, Lattice.over(whole(volume.shape)))[voxels] / FULL
    ml, shown = gm[voxels] * (volume.voxel_ml / FULL), regions.labels[voxels]
    totals = {region.code: total for region, total in regions.volumes_ml.items()}

    codes = np.zeros(len(ml), np.uint16)
    sums: dict[int, float] = {}
    for base, code, number, share in zip(
        SIDES.values(), cortex, numbers, (1 - right, right), strict=True
    ):
        codes[shown == code] = number[shown == code] + np.uint16(base)
        parts = np.bincount(number, ml * share, 256)
        # Visits that are fitted together have their cortex's volume from elsewhere than the map.
        if total := totals[code]:
            parts *= total / parts.sum()
        sums |= dict(enumerate(parts.tolist(), base))
    labels = np.zeros(volume.shape, np.uint16)
    labels[voxels] = codes

    cut = cut_off_gyri(volume, segmentation.labels, warp, atlas, template_of(atlas), gyri)
    volumes = {parcel: None if parcel.code in cut else sums[parcel.code] for parcel in PARCELS}
    names = ", ".join(parcel.name for parcel in PARCELS if parcel.code in cut)
    message = f"The scan cuts off these parcels, so their volumes are n/a: {names}."
    return Parcels(labels, volumes, (Finding("parcels_cut_off", NOTE, message),) if cut else ())


@functools.lru_cache(maxsize=1)
def gyri_of(atlas: Atlas) -> NDArray[np.uint8]:
    """For the left and the right side, the number of the gyrus that each place lies in or nearest
    to: (2, i, j, k), laid out like the ``Template``.

    The gyri spread through the atlas's tissue first, and so do not cross a fissure.
    """
    if atlas.read_gyri is None:
        raise FitError("parcels need an atlas that has gyri")
    codes = atlas.read_gyri()[atlas_box(atlas, BRAIN_LOW, BRAIN_HIGH)]
    middle, (gm, wm) = len(codes) // 2, template_of(atlas).tissues
    tissue = (gm > FULL // 2 - np.minimum(wm, FULL // 2)).view(np.uint8)
    sides = []
    for half, base in zip((codes[middle::-1], codes[middle:]), SIDES.values(), strict=True):
        seeds = np.where(half // 1000 == base // 1000, half - base, 0).astype(np.uint8)
        sides.append(flood(seeds, tissue + np.uint8(1)))
    return np.array(sides)
