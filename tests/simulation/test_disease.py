"""Lesions, masses and lost tissue."""

import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.core.tissues import CSF, GM, LESION, NB, WM
from mrfseg_bids.simulation.head import simulate_head


@pytest.fixture(scope="module")
def healthy():
    return simulate_head(3)


def test_plaques_have_their_load_many_sizes_and_two_kinds_of_place(healthy):
    sick = simulate_head(3, plaques=15)
    assert sick.volume_ml(LESION) == pytest.approx(15, rel=0.1)
    assert sick.volume_ml(WM, LESION) == pytest.approx(healthy.volume_ml(WM), abs=1)
    parts, count = ndimage.label(sick.labels == LESION.label)
    sizes = np.bincount(parts.ravel())[1:]
    to_fluid = ndimage.distance_transform_edt(healthy.labels != CSF.label, 3)
    distances = ndimage.minimum(to_fluid, parts, np.arange(count) + 1)
    assert sizes.max() > 20 * sizes.min()
    assert distances.min() <= 3 and distances.max() > 10


def test_a_mass_is_lesion_and_a_cavity_is_csf_on_the_other_side(healthy):
    sick = simulate_head(3, mass=40, cavity=15)
    hole = sick.fractions[CSF] - healthy.fractions[CSF] > 0.5
    assert sick.volume_ml(LESION) == pytest.approx(40, rel=0.1)
    assert hole.sum() * sick.volume.voxel_ml == pytest.approx(15, rel=0.15)
    sides = [np.nonzero(part)[0].mean() - 30 for part in (hole, sick.labels == LESION.label)]
    assert np.prod(sides) < -50


def test_ventricles_grow_inside_an_unchanged_skull(healthy):
    wide = simulate_head(3, ventricles=15)
    assert wide.volume_ml(CSF) - healthy.volume_ml(CSF) == pytest.approx(14 * 13, rel=0.15)
    np.testing.assert_array_equal(wide.fractions[NB], healthy.fractions[NB])


@pytest.mark.parametrize("share", [0.005, 0.05])
def test_atrophy_takes_its_share_of_gm_and_of_wm(healthy, share):
    older = simulate_head(3, atrophy=share)
    for tissue in (GM, WM):
        lost = 1 - older.volume_ml(tissue) / healthy.volume_ml(tissue)
        assert lost == pytest.approx(share, rel=0.15)


def test_a_new_lesion_leaves_the_old_ones_alone():
    before, after = (simulate_head(3, plaques=5, new_lesion=ml).fractions[LESION] for ml in (0, 1))
    assert (after - before).sum() * 0.027 == pytest.approx(1, rel=0.15)
    np.testing.assert_array_equal(after[before > 0], before[before > 0])
