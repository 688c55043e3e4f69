"""Smaller files, with the same values."""

import numpy as np
import pytest
from tools import load

from mrfseg_bids.images.rounding import rounded_field, rounded_image


def image(scale):
    return np.random.default_rng(0).uniform(-0.1, 3, (4, 5, 6)).astype(np.float32) * scale


@pytest.mark.parametrize("scale", [1e-9, 1.0, 3e4, 1e12])
@pytest.mark.parametrize("snr", [None, 20, 200])
def test_rounding_is_far_below_the_noise_at_any_scale(scale, snr):
    values = image(scale)
    stored, slope = rounded_image(values, np.full_like(values, 2), scale / 2, snr)
    assert stored.dtype == np.int16
    error = np.abs(stored * slope - values / 2).max() / (scale / 2)
    assert error <= 1.001 * min(1 / 2048, 1 / (snr or 1) / 32)


def test_a_hot_voxel_costs_the_others_nothing():
    values = image(1)
    values[2, 2, 2] = 5000
    stored, slope = rounded_image(values, np.ones_like(values), 1.0, 20)
    np.testing.assert_allclose(stored * slope, values, rtol=0, atol=1 / 2048)


@pytest.mark.parametrize("span", [1.0, 1.3, 400])
def test_a_field_moves_by_a_twentieth_of_a_per_cent_at_most(span):
    gain = np.geomspace(1 / span, span, 120, dtype=np.float32).reshape(4, 5, 6)
    stored, slope = rounded_field(gain)
    np.testing.assert_allclose(stored * slope, gain, rtol=5e-4)


@pytest.mark.slow
def test_ants_reads_the_values_that_nibabel_reads(result):
    ants = pytest.importorskip("ants")
    for path in (*result.preproc.values(), *result.biasfield.values()):
        np.testing.assert_array_equal(ants.image_read(str(path)).numpy(), load(path))
