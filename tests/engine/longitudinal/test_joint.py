"""Simulated visits, fitted together."""

from dataclasses import replace

import numpy as np
import pytest
from visit_scans import VISITS, change, codes, joint, loader, scanned, true_change

from mrfseg_bids.core.comparison import Errors
from mrfseg_bids.core.options import Options
from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.core.tissues import BRAIN, CSF, GM, LESION, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.calibration import Calibration
from mrfseg_bids.engine.longitudinal.findings import of_change
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.types import FULL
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


def stretched(name, factors, mask=None):
    """A visit whose header claims other voxels, with its fit."""
    volume, result = loader(name)()
    if mask is not None:
        result = replace(result, maps={t: values * mask for t, values in result.maps.items()})
    volume = replace(volume, affine=volume.affine * (*factors, 1), mask=mask)
    return lambda: (volume, result)


def test_the_scanners_scaling_is_measured_on_the_skull_and_named():
    visits = list(fit_visits({"a": loader("first"), "b": stretched("again", (1.02, 1, 1.01))}))
    before, after = (visit.comparison.scale for visit in visits)
    assert after / before == pytest.approx(1.03, abs=0.002)
    assert max(abs(change(visits, tissue)) for tissue in (GM, WM)) < 0.004
    assert codes(visits[1]) == {"visits_scaling"}


@pytest.mark.slow
def test_without_a_skull_a_scaling_lies_within_the_error():
    masks = [np.isin(scanned(name)[0].labels, (1, 2, 3)) for name in ("first", "again")]
    scans = stretched("first", (1, 1, 1), masks[0]), stretched("again", (0.995,) * 3, masks[1])
    visits = list(fit_visits(dict(zip("ab", scans, strict=True))))
    found = visits[1].comparison
    assert not found.skull
    assert (
        0.01
        < -change(visits, WM)
        < 1.1 * found.errors["a"].volumes[WM.abbreviation] / found.volumes[WM.abbreviation]
    )


def test_a_brain_that_grows_is_a_warning():
    assert codes(joint("atrophy", "first", threads=2)[1]) == {"visits_implausible"}


@pytest.mark.parametrize(("moved", "warns"), [(4, False), (20, True)])
def test_gm_and_wm_may_not_move_far_against_each_other(moved, warns):
    then = {"GM": 700, "WM": 500, "CSF": 300}
    now = then | {"GM": 700 - moved, "WM": 500 + moved}
    assert bool(list(of_change("a", then, now, Errors(dict.fromkeys(then, 3), 3, {})))) == warns


@pytest.mark.slow
def test_a_channel_with_ghosts_is_named_and_left_out():
    visits = joint("first", "shaken")
    (finding,) = (f for f in visits[1].segmentation.findings if f.code == "visits_motion")
    assert "T2w of shaken" in finding.message and "without it, in PDw" in finding.message
    assert max(abs(change(visits, tissue)) for tissue in (GM, WM)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_contrast_agent_is_seen_in_the_image_and_mostly_left_out(order):
    visits = joint(*("t1", "enhanced")[::order])
    assert codes(visits[1]) == ({"visits_agent", "enhanced"} if order == 1 else {"visits_agent"})
    apart = [scanned(v.name)[1].volumes_ml(1)[GM] for v in visits]
    assert abs(change(visits, GM)) < min(0.01, abs(apart[1] / apart[0] - 1))
    (errors,) = visits[1].comparison.errors.values()
    assert (
        abs(change(visits, GM))
        < errors.volumes[GM.abbreviation] / visits[0].comparison.volumes[GM.abbreviation]
    )


@pytest.mark.slow
def test_a_mask_that_cuts_the_brain_is_named():
    assert "visits_masks" in codes(joint("first", "tight")[1])


@pytest.mark.slow
def test_visits_with_no_contrast_in_common_are_compared_by_their_maps():
    visits = joint("first", "t1")
    for tissue in (GM, WM):
        apart = [scanned(visit.name)[1].volumes_ml(1)[tissue] for visit in visits]
        assert abs(change(visits, tissue)) < abs(apart[1] / apart[0] - 1) + 0.005


def test_the_maps_hold_the_volumes_and_keep_their_accuracy():
    for visit in joint("first", "atrophy"):
        (phantom, own), found = scanned(visit.name), visit.segmentation
        volumes = found.volumes_ml(phantom.volume.voxel_ml)
        for tissue in BRAIN:
            assert volumes[tissue] == pytest.approx(
                visit.comparison.volumes[tissue.abbreviation], abs=1.5
            )
        assert sum(values.astype(int) for values in found.maps.values()).max() == FULL
        errors = [np.count_nonzero(result.labels != phantom.labels) for result in (found, own)]
        assert errors[0] < 1.02 * errors[1]


def test_neither_order_nor_threads_matter():
    backwards = joint("atrophy", "first", threads=2)[::-1]
    for one, other in zip(joint("first", "atrophy"), backwards, strict=True):
        assert one.comparison.volumes == pytest.approx(other.comparison.volumes, rel=1e-5)
        assert (one.segmentation.labels != other.segmentation.labels).mean() < 1e-5


def test_the_common_space_gives_the_true_movement():
    first, again = (np.array(visit.comparison.to_common) for visit in joint("first", "again"))
    true = scanned("first")[0].transform_to(scanned("again")[0])
    corners = np.vstack([np.indices((2, 2, 2)).reshape(3, -1) * 100 - 50, np.ones(8)])
    assert np.abs((np.linalg.inv(again) @ first - true) @ corners).max() < 0.2


def test_another_person_is_left_out_and_changes_nothing():
    first, stranger, again = joint("first", "stranger", "again")
    assert stranger.comparison is None and "other_person" in codes(stranger)
    np.testing.assert_array_equal(stranger.segmentation.labels, scanned("stranger")[1].labels)
    for visit, alone in zip((first, again), joint("first", "again"), strict=True):
        assert visit.comparison.visits == ["first", "again"] and not codes(visit)
        assert visit.comparison.volumes == alone.comparison.volumes


def test_of_two_people_neither_is_trusted():
    for visit in joint("first", "stranger"):
        assert visit.comparison is None and "other_person" in codes(visit)


def test_a_lone_visit_gets_the_ordinary_result():
    (visit,) = joint("first")
    assert visit.segmentation is scanned("first")[1] and visit.comparison is None


def test_a_slab_is_compared_with_the_same_part_of_the_whole():
    whole, slab = joint("first", "slab")
    assert abs(change((whole, slab), GM)) < 0.003 and abs(change((whole, slab), WM)) < 0.003
    assert whole.comparison.covered < 0.85 and "visits_coverage" in codes(whole)


@pytest.mark.slow
def test_visits_that_do_not_overlap_are_not_compared():
    def half(name, planes):
        volume, result = loader(name)()
        mask = np.zeros(volume.shape, bool)
        mask[:, :, planes] = True
        maps = {tissue: values * mask for tissue, values in result.maps.items()}
        return lambda: (replace(volume, mask=mask), replace(result, maps=maps))

    top, bottom = half("first", slice(40, None)), half("again", slice(33))
    for visit in fit_visits({"top": top, "bottom": bottom}):
        assert visit.comparison is None and "visits_apart" in codes(visit)
    sliver = half("slab", slice(12, 14))
    visits = fit_visits({"first": loader("first"), "sliver": sliver, "again": loader("again")})
    assert [visit.comparison is None for visit in visits] == [False, True, False]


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


@pytest.mark.slow
def test_a_changed_protocol_is_steady():
    assert max(abs(change(joint("first", "protocol"), tissue)) for tissue in (GM, WM)) < 0.01


@pytest.mark.slow
def test_another_contrast_widens_the_error():
    volume = scanned("t1")[0].volume
    bent = replace(volume, channels=volume.channels**1.3)
    result = fit(bent, load_atlas(), Options())
    visits = list(fit_visits({"a": loader("t1"), "b": lambda: (bent, result)}))
    found = visits[1].comparison
    for tissue in (GM, WM):
        error = found.errors["a"].volumes[tissue.abbreviation] / found.volumes[tissue.abbreviation]
        assert abs(change(visits, tissue)) < error


def test_a_few_nodes_more_or_less_leave_the_calibration_as_it_is(monkeypatch):
    """A sample of every n-th node would change whole with it, and so with a CPU's rounding."""
    real, offsets = Calibration.of, []

    def twice(views, template, space, trusted):
        fewer = trusted.copy()
        fewer[np.flatnonzero(template.healthy & template.inner & trusted)[:20_001:2000]] = False
        offsets.extend(real(views, template, space, own).offsets for own in (trusted, fewer))
        return real(views, template, space, trusted)

    monkeypatch.setattr(Calibration, "of", twice)
    monkeypatch.setattr("mrfseg_bids.engine.longitudinal.template._STEP", 0.5)  # as for 1 mm
    list(fit_visits({name: loader(name) for name in ("first", "again")}))
    np.testing.assert_allclose(offsets[0][:, :3], offsets[1][:, :3], atol=1e-5)
