"""The errors of changes: on arrays with known noise, and on simulated visits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from visit_scans import loader, scanned, study_of

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.region_table import REGIONS, Code
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.noise import Noise
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.visits import simulate_visits

SHAPE = (60, 60, 60)
PLACES = np.indices(SHAPE).reshape(3, -1)
CELLS = np.ravel_multi_index(tuple(PLACES // 6), (10, 10, 10))
#: Half of the box is pure tissue, and the rest is border.
PURE = PLACES[0] < 30


def noise_images(rng, width):
    """Two visits' images (2, n), whose channels correlate, and neighbours too with a ``width``."""
    draws = ndimage.gaussian_filter(rng.standard_normal((2, 2, *SHAPE)), (0, 0, *[width] * 3))
    return np.array([[1, 0], [1.5, 1]]) @ draws.reshape(2, 2, -1)


@pytest.mark.parametrize("width", [0, 0.5])
def test_intervals_hold_95_per_cent_of_the_sums_of_noise(width):
    rng, held = np.random.default_rng(0), []
    blocks = np.ravel_multi_index(tuple(PLACES[:, ~PURE] // 10), (6, 6, 6)) - 108
    weights = np.array([[1.0], [0.5]]) * (1 + PLACES[1, ~PURE] / 60)
    for _ in range(10):
        images = noise_images(rng, width)
        covariance = Noise.of(images, PURE, CELLS).covariance(0, 1)
        sums = np.bincount(blocks, (weights * (images[1] - images[0])[:, ~PURE]).sum(axis=0))
        variances = np.bincount(blocks, (covariance @ weights * weights).sum(axis=0))
        held += list(np.abs(sums) < 1.96 * np.sqrt(variances))
    assert 0.92 < np.mean(held) < 0.97


@pytest.mark.parametrize("places", [1, 10, 40])
def test_true_change_does_not_pass_for_noise(places):
    """Borders move anywhere, the gain drifts, and pure tissue gets lesions that no fit found."""
    rng = np.random.default_rng(places)
    images = noise_images(rng, 0.5)
    quiet = Noise.of(images, PURE, CELLS).covariance(0, 1)
    images[1] += 0.3 + ~PURE * rng.uniform(0, 20, len(PURE))
    np.testing.assert_allclose(Noise.of(images, PURE, CELLS).covariance(0, 1), quiet)
    images[1] += 5 * np.isin(CELLS, rng.choice(CELLS[PURE], places))
    np.testing.assert_allclose(Noise.of(images, PURE, CELLS).covariance(0, 1), quiet, rtol=0.05)


def test_without_pure_tissue_there_is_no_estimate_of_noise():
    images = noise_images(np.random.default_rng(0), 0)
    assert not Noise.of(images, np.zeros_like(PURE), CELLS).covariance(0, 1).any()


def test_atrophy_leaves_the_noise_as_it_is():
    studies = [study_of(loader("first"), loader(name)) for name in ("again", "atrophy")]
    quiet, changed = (
        np.vdot(one.uncertainty.noise.covariance(0, 1), one.measures["GM"].squares)
        for one in studies
    )
    assert np.sqrt(changed) == pytest.approx(np.sqrt(quiet), rel=0.15)


def test_new_lesions_widen_no_error_but_that_of_wm_and_both_tables_agree():
    regions = scanned("first")[1].regions

    def with_regions(name):
        volume, own = loader(name)()
        return lambda: (volume, replace(own, regions=regions))

    quiet, active = (
        study_of(with_regions("sick"), with_regions(name)).errors(0, 1)
        for name in ("quiet", "active")
    )
    assert active.brain < 1.25 * quiet.brain
    assert active.volumes["GM"] < 1.25 * quiet.volumes["GM"]
    own = np.sqrt(active.volumes["WM"] ** 2 - active.volumes["L"] ** 2)
    assert own < 1.25 * quiet.volumes["WM"]
    (lesions,) = (region.name for region in REGIONS if region.code == Code.LESIONS)
    assert active.regions[lesions] == active.volumes["L"] < 1  # a third of the change
    assert active.regions["CSF"] == active.volumes["CSF"] == active.brain


@pytest.mark.parametrize("seed", [1, 3])
def test_voxels_too_coarse_for_pure_csf_have_an_error_that_holds(seed):
    volumes = [scan.volume for (scan,) in simulate_visits(2, 4.0, plaques=15, seed=seed)]
    scans = [(volume, fit(volume, load_atlas(), Options())) for volume in volumes]
    study = study_of(*(lambda scan=scan: scan for scan in scans))
    before, after = study.measures["brain"].ml
    assert abs(after - before) < study.errors(0, 1).brain
