"""The realistic head."""

import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.core.tissues import BRAIN, CSF, GM, LESION, NB, WM
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.signal import PROPERTIES
from mrfseg_bids.simulation.template import Material


@pytest.fixture(scope="module")
def clean():
    return simulate_head(3, noise=0)


def millilitres(phantom, *tissues):
    return sum(phantom.fractions[tissue].sum() for tissue in tissues) * phantom.volume.voxel_ml


def test_the_head_has_a_typical_size_and_a_scalp_around_the_brain(clean):
    assert 1250 < millilitres(clean, *BRAIN) < 1700
    assert millilitres(clean, GM) > millilitres(clean, WM) > millilitres(clean, CSF) > 100
    assert (clean.labels[ndimage.binary_dilation(np.isin(clean.labels, (1, 2, 3)))] > 0).all()
    assert not clean.labels[:, :, -1].any() and clean.labels[:, :, 0].any()


def test_the_eyes_are_as_bright_as_csf_and_the_skull_is_dark(clean):
    pd, t2 = clean.volume.channels / clean.gain
    outside = clean.fractions[NB] > 0.999
    assert ndimage.label(outside & (t2 > 0.8 * t2.max()))[1] == 2
    assert (pd[outside] < 0.1 * pd.max()).mean() > 0.05


def test_fractions_are_partial_and_labels_are_their_majority(clean):
    assert sum(clean.fractions.values()).max() <= 1 + 1e-6
    for tissue, fraction in clean.fractions.items():
        assert (clean.labels[fraction > 0.5] == tissue.label).all()
    assert ((clean.fractions[GM] > 0.2) & (clean.fractions[WM] > 0.2)).sum() > 1000


def test_the_signal_is_a_spin_echo_of_the_mixture():
    phantom = simulate_head(4, noise=0, repetition_time=2.5, echo_times=(0.01, 0.09))
    inside = sum(phantom.fractions[tissue] for tissue in BRAIN) > 0.999
    for channel, echo_time in zip(phantom.volume.channels, (0.01, 0.09), strict=True):
        expected = sum(
            phantom.fractions[tissue] * density * (1 - np.exp(-2.5 / t1)) * np.exp(-echo_time / t2)
            for tissue, density, t1, t2 in (PROPERTIES[Material[t.abbreviation]] for t in BRAIN)
        )
        np.testing.assert_allclose(channel[inside], (1500 * expected * phantom.gain)[inside], 1e-4)


def test_noise_is_rician_and_the_field_has_its_range(clean):
    noisy = simulate_head(3, noise=0.05)
    pd = clean.volume.channels[0]
    sigma = 0.05 * (pd / clean.gain)[clean.fractions[CSF] > 0.999].mean()
    assert noisy.volume.channels[0][pd == 0].mean() == pytest.approx(sigma * 1.2533, rel=0.02)
    assert (noisy.volume.channels[0] - pd)[clean.labels == 2].std() == pytest.approx(
        sigma, rel=0.03
    )
    brain = clean.gain[np.isin(clean.labels, (1, 2, 3))]
    assert (brain.min(), brain.max()) == pytest.approx((0.9, 1.1))


def test_a_seed_is_one_person_on_any_grid(clean):
    np.testing.assert_array_equal(simulate_head(3, noise=0).volume.channels, clean.volume.channels)
    assert (simulate_head(3, seed=1).labels != clean.labels).mean() > 0.05
    thick = simulate_head((3, 3, 6))
    halved = (clean.fractions[WM][..., ::2] + clean.fractions[WM][..., 1::2]) / 2
    assert np.corrcoef(halved.ravel(), thick.fractions[WM].ravel())[0, 1] > 0.99


def test_lesions_replace_white_matter(clean):
    sick = simulate_head(3, lesions=10)
    lost = millilitres(clean, WM) - millilitres(sick, WM)
    assert lost > 3 and lost == pytest.approx(millilitres(sick, LESION), rel=0.05)


def test_without_scalp_all_but_the_brain_is_zero():
    phantom = simulate_head(4, scalp=False)
    assert set(np.unique(phantom.labels)) == {0, 1, 2, 3}
    np.testing.assert_array_equal(phantom.volume.channels[0] > 0, phantom.labels > 0)
