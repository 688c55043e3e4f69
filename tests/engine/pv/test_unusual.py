"""Heads that no class explains, and others that once went wrong in silence."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import dice, only, segment
from scipy import ndimage

from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.quality.assess import assess
from mrfseg_bids.simulation.head import simulate_head

ECHOES = ("PDw", "T2w")


@pytest.fixture(scope="module")
def head():
    return simulate_head((2, 2, 3), seed=2, contrasts=(*ECHOES, "T1w", "FLAIR"), sulci=True)


@pytest.fixture(scope="module")
def brain(head):
    return np.isin(head.labels, (1, 2, 3))


@pytest.fixture(scope="module")
def places(head, brain):
    """Each voxel's mm (3, i, j, k) from the brain's middle, and the middle's own RAS mm."""
    affine = head.volume.affine
    mm = np.tensordot(affine[:3, :3], np.indices(brain.shape), 1)
    middle = mm[:, brain].mean(axis=1)
    return mm - middle[:, None, None, None], middle + affine[:3, 3]


def distance(places, point):
    return np.linalg.norm(places[0] - np.reshape(point, (3, 1, 1, 1)), axis=0)


def painted(volume, where, levels):
    """The volume with a noisy level for each channel in a mask."""
    channels, rng = volume.channels.copy(), np.random.default_rng(0)
    channels[:, where] = np.c_[levels] * rng.normal(1, 0.03, (len(levels), where.sum()))
    return replace(volume, channels=channels)


def level(volume, head, tissue):
    return np.median(volume.channels[:, head.labels == tissue.label], axis=1)


def warnings(volume, result):
    return {one.code for one in assess(volume, result).findings if one.level == "warning"}


@pytest.mark.parametrize("contrasts", [ECHOES, ("T1w",), ("FLAIR", "T1w")])
def test_a_clean_head_is_explained(head, contrasts):
    volume = only(head.volume, *contrasts)
    assert "unexplained" not in warnings(volume, segment(volume))


@pytest.mark.parametrize("contrasts", [ECHOES, ("FLAIR", "T1w")])
def test_the_void_of_metal_is_warned_of_and_holds_no_tissue(head, brain, places, contrasts):
    volume, valve = only(head.volume, *contrasts), (58, -20, 25)
    reach = distance(places, valve) / 35
    gain = np.interp(reach, (0.8, 1, 1.12, 1.3), (0.02, 1, 1.3, 1)).astype(np.float32)
    volume = replace(volume, channels=volume.channels * gain)
    result = segment(volume)
    assert "unexplained" in warnings(volume, result)
    assert np.linalg.norm(result.misfit.centre - places[1] - valve) < 35
    assert np.isin(result.labels[brain & (reach < 0.8)], (1, 2, 7)).mean() < 0.02
    assert result.volumes_ml(volume.voxel_ml)[LESION] < 1


def test_a_subdural_collection_is_warned_of_and_is_not_gm(head, brain, places):
    volume, (x, _, z) = only(head.volume, "FLAIR", "T1w"), places[0]
    collection = brain & (ndimage.distance_transform_edt(brain, volume.spacing) < 13)
    collection &= (x > 30) & (z > 0)
    volume = painted(volume, collection, level(volume, head, GM) * (1.4, 1))
    result = segment(volume)
    assert "unexplained" in warnings(volume, result)
    assert result.maps[GM][collection].mean() < 0.3 * 255


def test_a_region_like_no_class_is_warned_of(head, places):
    """Nothing like it is among the network's examples: bright on the T1w, and dark on the T2w."""
    volume, centre = only(head.volume, "T2w", "T1w"), (25, 10, 20)
    volume = painted(volume, distance(places, centre) < 14, level(volume, head, WM) * (0.4, 1.6))
    result = segment(volume)
    assert "unexplained" in warnings(volume, result)
    assert np.linalg.norm(result.misfit.centre - places[1] - centre) < 10


def test_a_missing_hemisphere_is_csf_and_spares_the_other(head, brain, places):
    volume, (x, _, z) = only(head.volume, *ECHOES), places[0]
    cavity = brain & (x > 4) & (z > -25)
    fluid = np.median(volume.channels[:, ndimage.binary_erosion(head.labels == CSF.label)], axis=1)
    labels = segment(painted(volume, cavity, fluid)).labels
    assert np.isin(labels[cavity], (1, 2, 7)).mean() < 0.03
    assert (dice(labels[x < 0], head.labels[x < 0])[:2] > 0.88).all()


def test_the_estimated_size_does_not_shrink_with_the_brain(head, brain, places):
    volume = only(head.volume, "T1w")
    rim = brain & (ndimage.distance_transform_edt(brain, volume.spacing) < 7) & (places[0][2] > 10)
    fluid = np.median(volume.channels[:, ndimage.binary_erosion(head.labels == CSF.label)], axis=1)
    sizes = [
        assess(own, segment(own)).figures["ETIV"] for own in (volume, painted(volume, rim, fluid))
    ]
    assert sizes[0] == pytest.approx(brain.sum() * volume.voxel_ml, rel=0.04)
    assert sizes[1] == pytest.approx(sizes[0], rel=0.025)


def test_zeros_in_the_ventricles_of_a_lone_flair_are_csf(head, brain):
    volume = only(head.volume, "FLAIR")
    deep = ndimage.distance_transform_edt(brain, volume.spacing) > 25
    zeros = deep & ndimage.binary_erosion(head.labels == CSF.label)
    zeros &= np.random.default_rng(0).random(zeros.shape) < 0.25
    labels = segment(replace(volume, channels=volume.channels * ~zeros)).labels
    assert (labels[zeros] == CSF.label).mean() > 0.9
