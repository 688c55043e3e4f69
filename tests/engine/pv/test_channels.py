"""The default method on other contrasts, and on more than two."""

import numpy as np
import pytest
from engine.pv.pv_tools import dice, only, segment
from scipy import stats

from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.engine.pv.intensity.tree import choose_bins
from mrfseg_bids.simulation.head import simulate_head

ALL = ("PDw", "T2w", "T1w", "FLAIR")


@pytest.fixture(scope="module")
def head():
    return simulate_head(3, seed=4, contrasts=ALL)


@pytest.fixture(scope="module")
def two(head):
    return dice(segment(only(head.volume, "PDw", "T2w")).labels, head.labels)


@pytest.mark.parametrize("further", [("T1w",), ("FLAIR",), ("T1w", "FLAIR")])
def test_a_further_channel_does_no_harm_and_t1w_helps(head, two, further):
    result = segment(only(head.volume, "PDw", "T2w", *further))
    gained = dice(result.labels, head.labels) - two
    assert (gained >= -0.005).all()
    assert "T1w" not in further or (gained[:2] > 0).all()
    assert not result.findings


def test_a_lone_t1w_of_a_healthy_head_has_next_to_no_lesion(head):
    result = segment(only(head.volume, "T1w"))
    assert (dice(result.labels, head.labels) >= [0.88, 0.9, 0.7, 0.97]).all()
    assert result.volumes_ml(head.volume.voxel_ml)[LESION] < 0.5
    assert not result.findings


def test_a_channel_of_another_sequence_has_a_field_of_its_own(head):
    volume = only(head.volume, "PDw", "T2w", "T1w")
    ramp = np.exp(np.linspace(-0.25, 0.25, volume.shape[0], dtype=np.float32))[:, None, None]
    volume.channels[2] *= ramp
    result = segment(volume)
    brain = result.brain_mask()
    for gain, truth in zip(result.gain, (head.gain, head.gain, head.gain * ramp), strict=True):
        assert np.corrcoef(gain[brain], truth[brain])[0, 1] > 0.97


@pytest.fixture(scope="module")
def cloud():
    values = np.random.default_rng(0).normal(1, (0.2, 0.15, 0.2, 0.25), (60_000, 4))
    return np.float32(values), choose_bins(np.float32(values), np.full(4, 2.0), 4000, 256)


def test_the_bins_of_four_channels_follow_the_sample(cloud):
    values, bins = cloud
    index = bins.index(values)
    assert np.bincount(index, minlength=bins.count).min() > 0
    assert (np.std(values - bins.centres[index], axis=0) < 0.2 * values.std(axis=0) + 0.01).all()
    assert bins.index(np.float32([[-5, 9, 0, 9]]))[0] < bins.count


def test_their_parzen_density_is_that_of_the_sample(cloud):
    values, bins = cloud
    counts = np.bincount(bins.index(values), minlength=bins.count)
    truth = stats.multivariate_normal(np.ones(4), np.cov(values.T)).pdf(bins.centres) * bins.volume
    dense = truth > np.median(truth)  # elsewhere a bin is wider than the window
    ratio = bins.parzen(counts[:, None].astype(float))[:, 0] / truth
    assert np.median(ratio[dense]) == pytest.approx(1, abs=0.1)
