"""The four steps of the paper's section II-C."""

import numpy as np
import pytest

from mrfseg_bids.simulation.paper import gyrus_labels, head_labels, simulate_paper


@pytest.fixture(scope="module")
def labels():
    return head_labels()


def simulate(labels, **settings):
    return simulate_paper(labels, **{"noise": 0, "inhomogeneity": 0, "smoothing": 0} | settings)


def test_each_tissue_has_the_papers_means(labels):
    assert labels.shape == (256, 256, 16)
    channels = simulate(labels).volume.channels
    for label, means in {6: (456, 167), 2: (823, 426), 1: (1059, 602), 3: (1363, 1223)}.items():
        assert (means == channels[:, labels == label].T).all() and (labels == label).any()


def test_at_one_sixth_a_voxel_is_half_its_neighbours():
    labels = np.full((5, 5, 5), 2, dtype=np.uint8)
    labels[2, 2, 2] = 1
    pd = simulate(labels, smoothing=1 / 6).volume.channels[0]
    assert pd[2, 2, 2] == pytest.approx((1059 + 823) / 2)
    assert pd[2, 2, 1] == pytest.approx(823 + (1059 - 823) / 12)
    assert pd[2, 1, 1] == pd[0, 0, 0] == pytest.approx(823)


def test_noise_comes_after_smoothing_and_before_the_field(labels):
    noisy, clean = (simulate(labels, noise=n, smoothing=0.2, inhomogeneity=0.3) for n in (50, 0))
    noise = ((noisy.volume.channels - clean.volume.channels) / clean.gain).reshape(2, -1)
    np.testing.assert_allclose(np.cov(noise), 2500 * np.eye(2), atol=15)


def test_the_field_is_linear_in_the_distance_from_the_corner(labels):
    phantom = simulate(labels, inhomogeneity=0.125)
    head = labels > 0
    assert (phantom.gain[head].min(), phantom.gain[head].max()) == pytest.approx((0.875, 1.125))
    distance = np.linalg.norm(np.argwhere(head) - (0, 0, 7.5), axis=1)
    assert np.corrcoef(distance, phantom.gain[head])[0, 1] == pytest.approx(1)


def test_without_scalp_it_becomes_background(labels):
    phantom = simulate(labels, scalp=False)
    assert not phantom.labels[labels == 6].any()
    assert (phantom.volume.channels[:, labels == 6] == 30).all()


@pytest.mark.parametrize("thickness", [1, 5])
def test_the_gyrus_is_a_wave_of_its_thickness_between_wm_and_background(thickness):
    labels = gyrus_labels(thickness)
    assert ((labels == 1).sum(axis=1) == thickness).all()
    assert (labels[:, 0] == 2).all() and not labels[:, -1].any()
    assert np.ptp((labels == 2).sum(axis=1)) == 16
