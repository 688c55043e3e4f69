import copy
from dataclasses import replace

import numpy as np
import pytest
from engine.regions.region_tools import fit_without_nuclei, structures_on
from scipy import ndimage
from tools import dice

from mrfseg_bids.core.tissues import CSF, GM, LESION, NB, WM
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.regions.nuclei.reclaiming import add_nuclei
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

THALAMUS, PALLIDUM = (10, 49), (13, 52)


def with_nuclei(volume, plain):
    return add_nuclei(volume, copy.deepcopy(plain), load_atlas(), Workers())


@pytest.fixture(scope="module")
def phantom():
    return simulate_head(2.5)


@pytest.fixture(scope="module")
def plain(phantom):
    return fit_without_nuclei(phantom.volume)


@pytest.fixture(scope="module")
def iron(phantom, plain):
    """The head with nuclei like a real one's, which the fit holds as WM; and their masks."""
    channels, parcels = phantom.volume.channels.copy(), structures_on(plain)
    masks = [
        np.isin(parcels, codes) & (plain.labels != CSF.label) for codes in (THALAMUS, PALLIDUM)
    ]
    for mask, factors in zip(masks, ([[1.08], [1.0]], [[1.04], [0.75]]), strict=True):
        channels[:, mask & (plain.labels == WM.label)] *= np.float32(factors)
    return replace(phantom.volume, channels=channels), masks


def test_nuclei_with_iron_become_gm(iron, plain):
    volume, masks = iron
    result = with_nuclei(volume, plain)
    for mask in masks:
        assert np.mean(result.labels[mask & (plain.labels == WM.label)] == GM.label) > 0.6
        assert np.mean(result.labels[mask] == GM.label) > 0.8
        assert result.maps[GM][mask].mean() > 0.8 * FULL


def test_nothing_else_changes(iron, plain):
    result = with_nuclei(iron[0], plain)
    near = ndimage.binary_dilation(
        np.isin(structures_on(plain), (*range(10, 14), *range(49, 53), 26, 58)), iterations=2
    )
    np.testing.assert_array_equal(result.labels[~near], plain.labels[~near])
    np.testing.assert_array_equal(result.maps[CSF], plain.maps[CSF])
    np.testing.assert_array_equal(sum(result.maps.values()), sum(plain.maps.values()))
    changed = result.labels != plain.labels
    assert (result.maps[GM][changed] >= result.maps[WM][changed]).all()


def test_a_thalamus_that_is_painted_with_wm_stays_wm(phantom, plain):
    result = with_nuclei(phantom.volume, plain)
    white = np.isin(structures_on(plain), THALAMUS) & (phantom.fractions[WM] > 0.95)
    assert np.mean(result.labels[white] == WM.label) > 0.8
    for label in (GM.label, WM.label):
        before, after = (dice(s.labels == label, phantom.labels == label) for s in (plain, result))
        assert after > before - 0.005


@pytest.mark.parametrize("taken_for", [LESION, CSF, NB])
def test_what_looks_like_its_nucleus_is_reclaimed_but_a_bright_spot_is_not(iron, plain, taken_for):
    volume, (_, pallidum) = iron
    left, right = (ndimage.binary_erosion(pallidum & (structures_on(plain) == c)) for c in PALLIDUM)
    channels = volume.channels.copy()
    channels[:, right] *= 2
    wrong = copy.deepcopy(plain)
    wrong.maps.setdefault(taken_for, np.zeros_like(wrong.labels))
    wrong.labels[left | right] = taken_for.label
    for tissue, values in wrong.maps.items():
        values[left | right] = FULL * (tissue == taken_for)

    result = with_nuclei(replace(volume, channels=channels), wrong)

    assert np.mean(result.labels[left] == GM.label) > 0.5
    assert (result.maps[GM][left & (result.labels == GM.label)] == FULL).all()
    assert (result.labels[right] == taken_for.label).all()


def test_a_share_of_csf_throughout_the_hippocampus_goes_back_to_gm(phantom, plain):
    parcels = structures_on(plain)
    temporal = np.isin(parcels, (17, 18, 53, 54))
    wet = copy.deepcopy(plain)
    false = np.rint(0.15 * plain.maps[GM]).astype(np.uint8)
    wet.maps[GM] -= false
    wet.maps[CSF] += false

    result = with_nuclei(phantom.volume, wet)

    found, true = (own.maps[GM][temporal].sum() for own in (result, plain))
    assert found == pytest.approx(true, rel=0.03)
    far = ~ndimage.binary_dilation(temporal, np.ones((3, 3, 3)), iterations=4)
    np.testing.assert_array_equal(result.maps[CSF][far], wet.maps[CSF][far])
    assert (result.maps[CSF][plain.maps[CSF] == FULL] == FULL).all()
    np.testing.assert_array_equal(sum(result.maps.values()), sum(plain.maps.values()))


@pytest.mark.parametrize("height", [75, 200])
def test_a_scan_that_misses_the_nuclei_is_left_alone(phantom, plain, height):
    places = (plain.to_atlas.places.T.clip([-200, -200, -40], 200) + np.float32([0, 0, height])).T
    above = replace(plain, to_atlas=replace(plain.to_atlas, places=places))
    np.testing.assert_array_equal(with_nuclei(phantom.volume, above).labels, plain.labels)
