"""The change of tissues and regions between simulated visits."""

from dataclasses import replace

import numpy as np
import pytest
from visit_scans import VISITS, change, codes, joint, loader, scanned, study_of, true_change

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.core.tissues import BRAIN, CSF, GM, LESION, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.change import hold_skull
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.longitudinal.template import FLUID
from mrfseg_bids.images.atlas import load_atlas


@pytest.mark.parametrize("tissue", [GM, WM])
def test_an_unchanged_head_is_steady_and_atrophy_is_seen(tissue):
    assert abs(change(joint("first", "again"), tissue)) < 0.003
    seen = change(joint("first", "atrophy"), tissue) / true_change("atrophy", tissue)
    assert 0.85 < seen < 1.15


@pytest.mark.parametrize("name", ["again", "atrophy"])
def test_the_errors_are_small_and_hold_the_truth_without_a_warning(name):
    before, after = visits = joint("first", name)
    errors, ml = after.comparison.errors["first"], before.comparison.volumes
    assert not before.comparison.errors and not codes(before) | codes(after)
    assert errors.brain < 0.01 * (ml["GM"] + ml["WM"])
    for tissue in BRAIN:
        miss = change(visits, tissue) - true_change(name, tissue)
        assert abs(miss) * ml[tissue.abbreviation] < errors.volumes[tissue.abbreviation]


def test_regions_agree_with_the_labels_and_are_unknown_where_a_visit_cuts_them():
    whole, slab = joint("first", "slab")
    found, own = whole.segmentation, scanned("first")[1].regions.volumes_ml
    np.testing.assert_array_equal(found.regions.labels > 0, found.brain_mask())
    tissues = found.volumes_ml(scanned("first")[0].volume.voxel_ml)
    assert sum(found.regions.volumes_ml.values()) == pytest.approx(
        sum(tissues[tissue] for tissue in (*BRAIN, LESION))
    )
    for region in REGIONS:
        ml = whole.comparison.regions[region.name]
        assert (ml is None) == (scanned("slab")[1].regions.volumes_ml[region] is None)
        if region.name.endswith(("Thalamus", "Lateral-Ventricle")):
            assert ml == pytest.approx(own[region], rel=0.1)
            assert 0.002 < slab.comparison.errors["first"].regions[region.name] / ml < 0.1
            assert ml == pytest.approx(slab.comparison.regions[region.name], rel=0.03)
            assert ml == pytest.approx(slab.segmentation.regions.volumes_ml[region], rel=0.03)


@pytest.mark.slow
def test_wider_ventricles_are_seen():
    visits = joint("first", "wider")
    before, after = (
        sum(ml for name, ml in visit.comparison.regions.items() if "Lateral-Ventricle" in name)
        for visit in visits
    )
    assert 0.85 < (after / before - 1) / (VISITS["wider"]["ventricles"] - 1) < 1.15


@pytest.mark.slow
def test_a_new_cavity_does_not_bend_the_calibration():
    visits = joint("first", "cavity")
    assert change(visits, GM) == pytest.approx(true_change("cavity", GM), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wider", "cavity"])
def test_a_focal_gain_shows_in_the_total_of_csf(name):
    assert 0.85 < change(joint("first", name), CSF) / true_change(name, CSF) < 1.15


@pytest.mark.slow
def test_atrophy_is_seen_within_a_mask():
    def masked(name):
        phantom = scanned(name)[0]
        volume = replace(phantom.volume, mask=np.isin(phantom.labels, (1, 2, 3)))
        result = fit(volume, load_atlas(), Options())
        return lambda: (volume, result)

    visits = list(fit_visits({name: masked(name) for name in ("first", "atrophy")}))
    assert 0.85 < change(visits, GM) / true_change("atrophy", GM) < 1.15
    np.testing.assert_array_equal(
        visits[0].segmentation.brain_mask(), np.isin(scanned("first")[0].labels, (1, 2, 3))
    )


def test_the_csf_that_fills_the_skull_stays_out_of_the_ventricles():
    """A plexus that is no brain borders on CSF, as the skull does."""

    def with_plexus():
        volume, own = loader("first")()
        plexus = np.isin(own.regions.labels, (4, 43)) & (np.indices(volume.shape)[1] % 4 == 0)
        maps = own.maps | {CSF: own.maps[CSF] * ~plexus}
        return volume, replace(own, maps=maps)

    study = study_of(with_plexus, with_plexus)
    fractions = [own.copy() for own in study.fractions]
    hold_skull(fractions, study.views, study.template, study.space, np.array([0.99, 1.01]))
    gained = (fractions[1] - fractions[0])[FLUID] * study.space.node_ml
    members = {name: own for name, own, _ in study.regions.members()}
    assert gained.sum() > 20
    assert gained @ members["Left-Lateral-Ventricle"][FLUID] < 0.1
