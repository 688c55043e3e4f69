"""What a warp matches a finished fit to: the atlas's maps, as a fit would have them."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..grids.lattice import Lattice, whole
from ..grids.separable import apply_separable, blur
from ..grids.weights import ramp
from ..types import FULL, Atlas
from . import nuclei
from .refinement import ReferenceMaps
from .structures import BRAIN_HIGH, BRAIN_LOW, HINDBRAIN, atlas_box

#: In the hindbrain, the purest WM within so many mm counts as pure, if it has at least this share.
NEAR, PALEST = 4.0, 0.5


@functools.lru_cache(maxsize=1)
def brain_reference(atlas: Atlas) -> ReferenceMaps:
    """Return the reference maps of the whole brain at 2 mm."""
    return reference_between(atlas, BRAIN_LOW, BRAIN_HIGH, 2.0)


def reference_between(
    atlas: Atlas, low: ArrayLike, high: ArrayLike, spacing: float
) -> ReferenceMaps:
    """Return the reference maps between two corners in mm, centred and around the nuclei.

    The maps have the nuclei as part WM, and the WM of the brainstem and cerebellum as half GM. A
    fit does neither.
    """
    assert atlas.structures is not None
    corner = np.maximum(low, (0, -np.inf, -np.inf)).astype(int)
    half = atlas_box(atlas, corner, high)
    gm, wm, codes = (np.ascontiguousarray(m[half]) for m in (atlas.gm, atlas.wm, atlas.structures))
    maps = np.divide([wm, np.minimum(gm, FULL - wm) + wm], FULL, dtype=np.float32)
    deep = nuclei.nuclei_prior(atlas).maps[:-1, nuclei.HIGH[0] :].sum(axis=0)
    start = np.maximum(nuclei.LOW - corner, 0)
    maps[0][*map(slice, start, start + deep.shape)] *= 1 - deep

    side = Lattice.over(whole(wm.shape))
    coarse = side.with_step(spacing)
    white, tissue = apply_separable(maps, side.mean(coarse))
    forebrain = ~np.isin(codes, (0, *HINDBRAIN), kind="table")
    hindbrain = ramp(side.blurred(forebrain, NEAR, coarse), 0.1, 0)
    peaks = blur(ndimage.maximum_filter(white, 2 * round(NEAR / spacing) + 1), NEAR / spacing)
    white = np.minimum(white / (1 - hindbrain * np.minimum(1 - peaks, PALEST)), tissue)
    white, tissue = (np.concatenate([own[:0:-1], own]) for own in (white, tissue))
    return ReferenceMaps(white, tissue, (-coarse.last[0], *corner[1:]), spacing)
