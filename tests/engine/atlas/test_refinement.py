from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.core.tissues import GM, WM
from mrfseg_bids.engine.atlas.refinement import ReferenceMaps, Resolution, refine
from mrfseg_bids.engine.grids.lattice import Lattice, whole
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.transforms.warp import Warp
from mrfseg_bids.engine.types import FULL, Volume

SHAPE, SHIFT = (40, 40, 40), np.array([2, -1, 1])
IDENTITY = Warp(Lattice.over(whole(SHAPE)), np.indices(SHAPE, np.float32))


@pytest.mark.parametrize("measured", [slice(None), slice(0, 24)])
def test_a_shift_is_recovered_and_zeros_do_not_pull(measured):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 3, mode="wrap")
    wm = np.clip(0.5 + texture / texture.std() / 2, 0, 1).astype(np.float32)
    reference = ReferenceMaps(wm, np.ones_like(wm), np.zeros(3), 1.0)
    channels = np.zeros((1, *SHAPE), np.float32)
    channels[:, measured] = 1
    moved = (FULL * np.roll(wm, -SHIFT, (0, 1, 2))).astype(np.uint8)
    seen = channels[0] > 0
    fit = SimpleNamespace(maps={WM: moved * seen, GM: (FULL - moved) * seen})
    volume, box = Volume(channels, ("T1w",), np.eye(4)), whole(SHAPE)

    warp = refine(volume, fit, IDENTITY, box, reference, [Resolution(2, 6, 2, 20)], Workers())

    found = warp.on(Lattice.over(box)) - np.indices(SHAPE)
    assert np.abs(found[:, 12:24, 12:28, 12:28].T - SHIFT).max() < 0.4
