import numpy as np

from mrfseg_bids.engine.atlas.structures import gm_without_walls
from mrfseg_bids.engine.regions.sides import RIGHT
from mrfseg_bids.images.atlas import load_atlas


def test_the_ventricles_lose_their_lining_and_the_nuclei_and_cortex_stay():
    atlas = load_atlas()
    gm = gm_without_walls(atlas)
    under_the_callosum = np.s_[98 + 8, 134 - 10, 72 + 20 : 72 + 28]
    assert atlas.gm[under_the_callosum].max() > 100
    assert gm[under_the_callosum].max() < 20
    grey = (atlas.structures > 0) & (atlas.structures[::-1] > 0)
    assert gm[grey].sum() > 0.999 * atlas.gm[grey].sum()
    assert np.all(gm <= atlas.gm)


def test_the_structures_are_symmetric():
    codes = load_atlas().structures
    middle = len(codes) // 2
    assert np.array_equal(RIGHT[codes[:middle]], codes[:middle:-1])
