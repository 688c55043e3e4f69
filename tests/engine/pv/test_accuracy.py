"""Accuracy floors of the default method, on simulated heads."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import dice, segment, with_tumour
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrfseg_bids.core.tissues import CSF, GM, WM
from mrfseg_bids.engine.atlas.derivation import priors_of
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.pv.placement import BRAIN_SHAPED
from mrfseg_bids.engine.pv.stripping import outline_match
from mrfseg_bids.engine.types import FULL, FitError, Volume
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.paper import head_labels, simulate_paper

#: GM, WM, CSF, brain
FLOORS = np.array([0.92, 0.92, 0.85, 0.985])
ONE_ECHO_FLOORS = np.array([0.85, 0.88, 0.7, 0.97])


@pytest.fixture(scope="module")
def head():
    return simulate_head((2, 2, 3), seed=3)


@pytest.fixture(scope="module")
def result(head):
    return segment(head.volume)


def test_labels(head, result):
    assert (dice(result.labels, head.labels) >= FLOORS).all()
    assert ((result.labels > 0) == (head.labels > 0)).mean() > 0.97
    assert not result.findings


@pytest.mark.parametrize("tissue", [GM, WM])
def test_fractions_give_the_true_volume(head, result, tissue):
    fractions, truth = result.maps[tissue] / FULL, head.fractions[tissue]
    assert fractions.sum() == pytest.approx(truth.sum(), rel=0.03)
    brain = result.brain_mask()
    hard = result.labels == tissue.label
    assert np.mean((fractions - truth)[brain] ** 2) < 0.5 * np.mean((hard - truth)[brain] ** 2)


def test_fractions_fill_each_brain_voxel(result):
    total = sum(values.astype(int) for values in result.maps.values())
    assert total.max() == FULL
    assert np.mean(total[result.brain_mask()] == FULL) > 0.999


def test_field(head, result):
    brain = result.brain_mask()
    for gain in result.gain:
        assert np.corrcoef(gain[brain], head.gain[brain])[0, 1] > 0.98
        assert np.median(gain[brain]) == pytest.approx(1, abs=0.03)


def test_threads_do_not_matter(head, result):
    other = segment(head.volume, threads=3)
    assert np.array_equal(other.labels, result.labels)
    assert np.array_equal(other.gain, result.gain)
    assert np.array_equal(other.maps[GM], result.maps[GM])


@pytest.mark.parametrize("echo", [0, 1])
def test_one_echo(head, echo):
    volume = head.volume
    single = Volume(volume.channels[[echo]], (volume.contrasts[echo],), volume.affine)
    assert (dice(segment(single).labels, head.labels) >= ONE_ECHO_FLOORS).all()


def test_three_channels():
    head = simulate_head((2, 2, 3), seed=4, contrasts=("PDw", "T2w", "T1w"))
    assert (dice(segment(head.volume).labels, head.labels) >= FLOORS).all()


def test_csf_is_found_where_it_is_dark_on_pd():
    head = simulate_head((2, 2, 3), seed=5, repetition_time=2.2, echo_times=(0.02, 0.09))
    result = segment(head.volume)
    assert result.statistics[CSF].mean[0] < result.statistics[WM].mean[0]
    assert (dice(result.labels, head.labels) >= [0.88, 0.88, 0.8, 0.98]).all()


@pytest.mark.parametrize("start", [28, 42])
def test_slab_of_33_mm(head, start):
    part = np.s_[..., start : start + 11]
    result = segment(replace(head.volume, channels=head.volume.channels[part].copy()))
    assert (dice(result.labels, head.labels[part]) >= FLOORS).all()
    assert result.coverage < 0.5


@pytest.mark.parametrize(("slope", "air"), [(0, True), (0.25, True), (0.25, False)])
def test_a_slab_in_zeros(head, slope, air):
    _, front, up = np.indices(head.labels.shape)
    measured = np.abs(up - 33 + slope * (front - front.mean())) < 7
    kept = measured & (air | (head.labels > 0))
    result = segment(replace(head.volume, channels=head.volume.channels * kept))
    assert not result.labels[~measured].any()
    assert (dice(result.labels, head.labels * measured) >= FLOORS).all()
    assert result.coverage < 0.6


def test_a_loosely_stripped_head_keeps_its_skull_out_of_the_brain(head):
    kept = ndimage.binary_dilation(np.isin(head.labels, (1, 2, 3)), iterations=4)
    result = segment(replace(head.volume, channels=head.volume.channels * kept))
    assert (dice(result.labels, head.labels) >= FLOORS).all()


@pytest.mark.parametrize(("angles", "warns"), [((30, -10, 15), False), ((0, 0, 180), True)])
def test_turned_head(head, angles, warns):
    affine = head.volume.affine.copy()
    affine[:3] = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() @ affine[:3]
    result = segment(replace(head.volume, affine=affine))
    assert (dice(result.labels, head.labels) >= FLOORS).all()
    assert any("header" in finding.message for finding in result.findings) == warns


def test_strong_field():
    head = simulate_head((2, 2, 3), seed=6, field=1.0)
    assert (dice(segment(head.volume).labels, head.labels) >= FLOORS).all()


def test_a_constant_offset(head):
    channels = head.volume.channels + 0.5 * np.median(head.volume.channels[0][head.labels == 1])
    labels = segment(replace(head.volume, channels=channels)).labels
    assert ((labels > 0) == (head.labels > 0)).mean() > 0.97
    assert (dice(labels, head.labels) >= FLOORS).all()


def test_a_noisy_late_echo_does_not_spoil_the_outline(head):
    channels = head.volume.channels.copy()
    real, imaginary = np.random.default_rng(0).normal(0, 130, (2, *head.labels.shape))
    channels[1] = np.hypot(channels[1] + real, imaginary)
    labels = segment(replace(head.volume, channels=channels)).labels
    assert ((labels > 0) == (head.labels > 0)).mean() > 0.97
    assert (dice(labels, head.labels) >= ONE_ECHO_FLOORS).all()


def test_a_tumour_leaves_the_rest_alone(head):
    volume, tumour = with_tumour(head.volume, head.labels, (28, 20, 10), 24)
    result = segment(volume)
    assert (dice(result.labels[~tumour], head.labels[~tumour]) >= FLOORS).all()
    assert result.brain_mask()[tumour].mean() > 0.99


def test_a_mask_is_the_brain(head):
    mask = np.isin(head.labels, (1, 2, 3))
    result = segment(replace(head.volume, mask=mask))
    assert np.array_equal(result.brain_mask(), mask)
    assert (dice(result.labels, head.labels) >= FLOORS).all()


def test_a_stripped_head_has_no_scalp():
    head = simulate_head((2, 2, 3), seed=3, scalp=False)
    result = segment(head.volume)
    assert np.array_equal(result.labels > 0, head.labels > 0)
    assert (dice(result.labels, head.labels) >= FLOORS).all()


@pytest.mark.parametrize(("noise", "field", "limit"), [(100, 0, 0.015), (50, 0.2, 0.005)])
def test_the_papers_phantom(noise, field, limit):
    phantom = simulate_paper(
        head_labels(), noise=noise, inhomogeneity=field, smoothing=0, scalp=False
    )
    wrong = np.count_nonzero(segment(phantom.volume).labels != phantom.labels)
    assert wrong / np.count_nonzero(phantom.labels) < limit


def test_a_ball_of_a_heads_size_is_refused():
    radius = np.linalg.norm((np.indices((56, 56, 56)).T - 28) / (18, 23, 18), axis=-1)
    image = np.abs(800 * (radius < 1) + np.random.default_rng(0).normal(0, 20, radius.shape))
    with pytest.raises(FitError, match="does not look like a head"):
        segment(Volume(image[None].astype(np.float32), ("PDw",), np.diag([4.0, 4, 4, 1])))


def test_of_stripped_images_only_a_brain_has_a_brains_outline():
    head = simulate_head(4, seed=3, scalp=False).volume
    radius = np.linalg.norm(
        (np.indices(head.shape).T - np.divide(head.shape, 2)) / (17, 21, 15), axis=-1
    )
    with Workers(1) as workers:
        prior = priors_of(load_atlas(), workers)[0]
    voxels = np.argwhere(head.channels[0]).T
    places = segment(head).to_atlas.at(voxels)
    known, wanted = (np.vstack([own, np.ones(own.shape[1])]) for own in (voxels, places))
    matrix = wanted @ np.linalg.pinv(known)
    ball = replace(head, channels=(radius < 1).T[None].astype(np.float32))
    assert outline_match(ball, matrix, prior) < BRAIN_SHAPED < outline_match(head, matrix, prior)


def test_a_mask_that_misses_the_brain_is_refused(head):
    mask = np.zeros(head.labels.shape, bool)
    mask[:6, :6, -4:] = True
    with pytest.raises(FitError):
        segment(replace(head.volume, mask=mask))
