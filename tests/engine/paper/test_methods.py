"""The four methods as a whole, on phantoms."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mrfseg_bids.core.findings import NOTE, Finding
from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import BRAIN, GM, LESION, NB, STANDARD, UNCLASSIFIED, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.paper.methods import fit_paper
from mrfseg_bids.engine.paper.points import draw, draw_classes, foreground
from mrfseg_bids.engine.types import FULL, FitError, TissueModel
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.paper import head_labels, simulate_paper

METHODS = ("icm1", "icm2", "sa", "as")


def trained_on(phantom, tissues=(*STANDARD, LESION)):
    channels, rng = phantom.volume.channels, np.random.default_rng(0)
    points = draw_classes(channels / phantom.gain, phantom.labels, tissues, rng)
    return TissueModel(phantom.volume.contrasts, points, draw(channels, foreground(channels), rng))


def segment(volume, model, method, threads=1, **options):
    options = Options(method=method, **{"sweeps": 40} | options)
    return fit(volume, load_atlas(), options, model=model, threads=threads)


def error(result, phantom):
    return 100 * (result.labels != phantom.labels).sum() / (phantom.labels > 0).sum()


def dice(found, truth, tissue):
    a, b = found == tissue.label, truth == tissue.label
    return 2 * (a & b).sum() / (a.sum() + b.sum())


@pytest.fixture(scope="module")
def anatomy():
    return head_labels((150, 180, 8))


@pytest.fixture(scope="module")
def head():
    return simulate_head(4, lesions=15)


@pytest.fixture(scope="module")
def model(head):
    return trained_on(head)


@pytest.mark.parametrize(
    ("method", "inhomogeneity"),
    [("icm1", 0), ("icm2", 0), ("icm2", 0.1), ("icm2", 0.2), ("as", 0.2)],
)
def test_under_half_a_percent_is_wrong_at_the_papers_noise(anatomy, method, inhomogeneity):
    test, training = (
        simulate_paper(anatomy, inhomogeneity=inhomogeneity, smoothing=0, scalp=False, seed=seed)
        for seed in (0, 1)
    )
    result = segment(test.volume, trained_on(training), method)
    assert error(result, test) < 0.5
    assert len(result.convergence) == 6
    assert abs(result.gain / test.gain - 1)[:, test.labels > 0].mean() < 0.015


def test_on_a_single_echo_annealing_beats_icm1(anatomy):
    phantom = simulate_paper(anatomy)
    full = phantom.volume
    phantom = replace(phantom, volume=replace(full, channels=full.channels[:1], contrasts=("PDw",)))
    errors = {
        method: error(segment(phantom.volume, trained_on(phantom), method, sweeps=200), phantom)
        for method in METHODS
    }
    assert errors["sa"] < errors["icm1"] < 8
    assert errors["icm2"] < errors["as"] < 4


def test_a_larger_epsilon_resists_noise(anatomy):
    phantom = simulate_paper(anatomy, noise=100, inhomogeneity=0, smoothing=0, scalp=False)
    weak, strong = (
        error(segment(phantom.volume, trained_on(phantom), "icm1", epsilon=epsilon), phantom)
        for epsilon in (0.05, 1)
    )
    assert strong < weak / 4


def test_images_without_noise_are_segmented_without_error(anatomy):
    phantom = simulate_paper(anatomy, noise=0, inhomogeneity=0, smoothing=0)
    for method in ("icm1", "icm2", "as"):
        assert error(segment(phantom.volume, trained_on(phantom), method), phantom) == 0


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_complete_and_the_same_on_any_threads(head, model, method):
    one, three = (segment(head.volume, model, method, threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.labels, three.labels)
    np.testing.assert_array_equal(one.gain, three.gain)
    assert list(one.maps) == list(one.statistics) == [*BRAIN, NB, LESION]
    assert np.sum(list(one.maps.values()), axis=0).max() <= FULL
    assert one.gain.shape == head.volume.channels.shape and one.gain.dtype == np.float32
    assert json.loads(json.dumps(one.parameters))["method"] == method
    for tissue in (GM, WM):
        assert dice(one.labels, head.labels, tissue) > 0.75
        assert (one.maps[tissue][one.labels == tissue.label] > FULL / 2).mean() > 0.95


def test_the_seed_decides_the_annealing(head, model):
    first, again, other = (segment(head.volume, model, "sa", seed=s, sweeps=5) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.gain, again.gain)
    assert (first.labels != other.labels).any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tissues", [STANDARD, BRAIN])
def test_a_mask_decides_what_is_brain(head, method, tissues):
    mask = np.isin(head.labels, (1, 2, 3, 7))
    result = segment(replace(head.volume, mask=mask), trained_on(head, tissues), method)
    np.testing.assert_array_equal(result.brain_mask() | (result.labels == 255), mask)
    assert not result.maps[GM][~mask].any() and not result.maps[NB][mask].any()


@pytest.mark.parametrize("method", METHODS)
def test_voxels_like_no_tissue_are_unclassified(head, model, method):
    channels = head.volume.channels.copy()
    channels[1, 20:22, 28:30, 30:32] = 50_000
    result = segment(replace(head.volume, channels=channels), model, method)
    assert (result.labels[20:22, 28:30, 30:32] == UNCLASSIFIED.label).all()
    assert (result.labels == UNCLASSIFIED.label).mean() < 0.002


@pytest.mark.parametrize("method", ["icm1", "sa"])
def test_the_field_stays_finite_without_a_prior(method):
    stripped = simulate_head(5, scalp=False)
    result = segment(stripped.volume, trained_on(stripped), method, alpha=0, beta=0)
    assert np.isfinite(result.gain).all() and result.gain.min() > 0


def test_a_model_carries_over_to_another_head_and_gain(model):
    other = simulate_head(4, seed=5, lesions=15)
    gain = np.array([0.013, 37.0], dtype=np.float32)
    scaled = replace(other.volume, channels=other.volume.channels * gain[:, None, None, None])
    plain, result = segment(other.volume, model, "icm2"), segment(scaled, model, "icm2")
    np.testing.assert_allclose(list(result.parameters["model_scale"].values()), gain, rtol=0.05)
    assert (plain.labels != result.labels).mean() < 0.001 and not result.findings
    assert min(dice(result.labels, other.labels, tissue) for tissue in (GM, WM)) > 0.75


def test_a_model_that_does_not_fit_is_refused(head, model):
    with pytest.raises(FitError, match="not for these echoes"):
        segment(head.volume, replace(model, contrasts=("T2w", "PDw")), "icm1")
    with pytest.raises(FitError, match="unclassified"):
        segment(head.volume, replace(model, foreground=model.foreground * (1, 9)), "icm1")


def test_a_model_warns_of_another_sequence(model):
    other = simulate_head(4, repetition_time=1.5, echo_times=(0.015, 0.07))
    assert "unlike" in segment(other.volume, model, "icm1").findings[0].message


@pytest.mark.parametrize("distribution", ["random", "rayleigh", "standard_normal"])
def test_a_model_does_not_make_a_head_of_noise(head, model, distribution):
    noise = getattr(np.random.default_rng(0), distribution)(size=head.volume.channels.shape)
    with pytest.raises(FitError, match="noise"):
        segment(replace(head.volume, channels=noise.astype(np.float32)), model, "icm1")


@pytest.fixture(scope="module")
def self_fit(head):
    return fit(head.volume, load_atlas(), Options())


@pytest.mark.parametrize("method", METHODS)
def test_without_a_model_the_points_come_from_the_self_trained_fit(head, self_fit, method):
    first = replace(self_fit, coverage=0.7, findings=[Finding("mind", NOTE, "Mind this.")])
    options = Options(method=method, sweeps=40)
    result = fit_paper(head.volume, options, Workers(), model=None, self_fit=lambda: first)
    assert (result.coverage, [one.message for one in result.findings]) == (0.7, ["Mind this."])
    assert result.parameters["training"] == "self"
    assert min(dice(result.labels, head.labels, tissue) for tissue in (GM, WM)) > 0.7
