import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.engine.grids.sampling import lowest_ranks, ranks
from mrfseg_bids.engine.grids.spread import robust_spread
from mrfseg_bids.engine.grids.weights import reconstructed


def test_a_sample_is_the_lowest_ranks_and_lies_more_evenly_than_chance():
    shape, centre = (40, 48, 56), np.array([11, 30, 7])
    voxels = np.indices(shape).reshape(3, -1)
    chosen = lowest_ranks(shape, centre, 0.04)
    assert np.array_equal(chosen, voxels[:, ranks(voxels, centre) < 0.04])
    counts = np.bincount(np.ravel_multi_index(chosen // 8, (5, 6, 7)))
    assert counts.mean() == pytest.approx(0.04 * 8**3, rel=0.01)
    assert counts.var() < counts.mean() / 3


def test_a_sample_moves_with_the_centre():
    first, second = (lowest_ranks((20 + n,) * 3, np.full(3, 9 + n), 0.1) for n in (0, 3))
    assert np.array_equal(second[:, (second >= 3).all(axis=0)] - 3, first)


def test_each_level_of_a_reconstruction_is_what_connects_to_a_seed():
    rng = np.random.default_rng(0)
    mask, seeds = rng.random((9, 10, 11)), rng.random((9, 10, 11)) ** 50
    for level in (0.3, 0.6, 0.8):
        expected = ndimage.binary_propagation(np.minimum(seeds, mask) > level, mask=mask > level)
        assert expected.any()
        assert np.array_equal(reconstructed(mask, seeds) > level, expected)


def test_the_robust_spread_is_the_standard_deviation_of_what_has_weight():
    values = np.random.default_rng(0).normal(0, (2, 50), (20_000, 2))
    assert robust_spread(values, axis=0) == pytest.approx([2, 50], rel=0.03)
    weights = np.tile([0.5, 0], 20_000)
    assert robust_spread(values.ravel(), weights=weights) == pytest.approx(2, rel=0.03)
