"""Shorthands for the tests of the nuclei and the regions."""

import functools
from dataclasses import replace

import numpy as np

from mrfseg_bids.core.options import Options
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.grids.lattice import Lattice, whole
from mrfseg_bids.images.atlas import load_atlas


@functools.cache
def _atlas_without_structures():
    return replace(load_atlas(), structures=None)


def fit_without_nuclei(volume):
    return fit(volume, _atlas_without_structures(), Options())


def structures_on(segmentation):
    """The atlas's structures, carried onto the scan by the fit's smooth warp."""
    atlas = load_atlas()
    places = segmentation.to_atlas.on(Lattice.over(whole(segmentation.labels.shape)))
    voxels = np.rint(places - atlas.affine[:3, 3, None, None, None]).astype(int)
    index = np.ravel_multi_index(voxels, atlas.structures.shape, mode="clip")
    return atlas.structures.ravel()[index]


def by_code(regions):
    return {region.code: ml for region, ml in regions.volumes_ml.items()}
