"""Filling gives a head that is like the same one without lesions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import GM, LESION, WM
from mrfseg_bids.engine.filling import fill_lesions
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

pytestmark = pytest.mark.slow


def filled(volume, result, seed=0, rim=True):
    known = volume.spacing, np.eye(4), result, load_atlas()
    return np.array([fill_lesions(one, *known, seed=seed, rim=rim) for one in volume.channels])


@pytest.fixture(scope="module")
def heads():
    healthy, patient = (simulate_head(2.0, seed=7, plaques=ml) for ml in (0, 20))
    return healthy.volume, patient, fit(patient.volume, load_atlas(), Options())


def test_gm_and_wm_come_within_half_a_per_cent_of_the_healthy_heads(heads):
    healthy, patient, result = heads
    truth, unfilled, found = (
        fit(replace(healthy, channels=own), load_atlas(), Options(lesions=False)).volumes_ml(1)
        for own in (healthy.channels, patient.volume.channels, filled(patient.volume, result))
    )
    assert unfilled[WM] < 0.98 * truth[WM]
    for tissue in (GM, WM):
        assert found[tissue] == pytest.approx(truth[tissue], rel=0.005)


def test_only_the_lesions_and_their_rim_change_and_the_seed_decides_how(heads):
    _, patient, result = heads
    volume, sick = patient.volume, result.maps[LESION] > 0
    first = filled(volume, result)
    assert not (first != volume.channels)[
        :, ~ndimage.binary_dilation(ndimage.binary_fill_holes(sick))
    ].any()
    assert not (filled(volume, result, rim=False) != volume.channels)[:, ~sick].any()
    np.testing.assert_array_equal(filled(volume, result), first)
    assert (filled(volume, result, seed=1) != first)[:, sick].mean() > 0.9


def test_the_fill_has_the_brightness_and_the_noise_of_the_tissue_that_was_there(heads):
    healthy, patient, result = heads
    inside = ndimage.binary_erosion(result.labels == LESION.label)
    white = ndimage.binary_erosion(patient.labels == WM.label)
    # A step to the cortex or the CSF that was there is no noise.
    even = inside & ndimage.binary_erosion(simulate_head(2.0, seed=7).labels == WM.label)
    for made, true in zip(filled(patient.volume, result), healthy.channels, strict=True):
        without_noise = (true / patient.gain)[white].mean() * patient.gain[inside].mean()
        assert made[inside].mean() == pytest.approx(without_noise, rel=0.02)
        grains = (np.diff(image)[even[..., 1:]].std() for image in (made, true))
        assert next(grains) == pytest.approx(next(grains), rel=0.2)


def test_a_lesion_of_the_thalamus_becomes_gray_matter():
    volume = simulate_head(2.0, contrasts=("T1w",)).volume
    plain = fit(volume, load_atlas(), Options())
    places = plain.to_atlas.at(np.indices(volume.shape).reshape(3, -1)).T.reshape(*volume.shape, 3)
    mask = np.linalg.norm(places - (8, -18, 6), axis=-1) < 5
    dark = replace(
        volume, channels=volume.channels * np.where(mask, 0.2, 1).astype("f4"), lesions=mask
    )
    [made] = filled(dark, fit(dark, load_atlas(), Options()), rim=False)
    gray, white = (plain.statistics[t].mean[0] * plain.gain[0][mask].mean() for t in (GM, WM))
    assert abs(made[mask].mean() - gray) < abs(made[mask].mean() - white)
