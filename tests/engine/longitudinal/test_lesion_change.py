"""The lesions of simulated visits, followed from one to the next."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from visit_scans import change, joint, loader, scanned

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import CSF, LESION, WM, Tissue
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.images.atlas import load_atlas


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grown", "shrunk"])
def test_lesions_that_grow_or_shrink_are_seen(name):
    before, after = visits = joint("sick", name)
    true = scanned(name)[0].volume_ml(LESION) / scanned("sick")[0].volume_ml(LESION) - 1
    assert 0.85 < change(visits, LESION) / true < 1.15
    error = after.comparison.errors["sick"].volumes[LESION.abbreviation]
    assert error < abs(true) * before.comparison.volumes[LESION.abbreviation]


def test_a_new_lesion_is_in_the_later_visit_only():
    before, after = joint("sick", "relapse")
    (lesion,) = after.comparison.new_lesions
    gained = (
        after.comparison.volumes[LESION.abbreviation]
        - before.comparison.volumes[LESION.abbreviation]
    )
    true = scanned("relapse")[0].volume_ml(LESION) - scanned("sick")[0].volume_ml(LESION)
    assert (lesion.volume, gained) == pytest.approx((0.5, true), abs=0.15)
    for visit, present in ((before, False), (after, True)):
        affine = visit.comparison.to_common @ scanned(visit.name)[0].volume.affine
        voxel = np.rint(np.linalg.inv(affine) @ (*lesion.centre, 1))[:3].astype(int)
        labels = visit.segmentation.labels[*(slice(at - 1, at + 2) for at in voxel)]
        assert (labels == LESION.label).any() == present


def without_lesions(name, *, as_class):
    """A fit that took the lesions for WM, with an empty map of them or with none."""
    volume, result = loader(name)()
    maps = dict(result.maps)
    lesions = maps.pop(LESION)
    maps |= {WM: maps[WM] + lesions} | ({LESION: 0 * lesions} if as_class else {})
    labels = np.where(result.labels == LESION.label, np.uint8(WM.label), result.labels)
    return lambda: (volume, replace(result, maps=maps, labels=labels))


@pytest.mark.slow
def test_lesions_that_one_fit_missed_are_not_new():
    visits = {"sick": without_lesions("sick", as_class=True), "relapse": loader("relapse")}
    before, after = (visit.comparison for visit in fit_visits(visits))
    assert before.volumes[LESION.abbreviation] > 2
    assert after.volumes[LESION.abbreviation] - before.volumes[LESION.abbreviation] < 0.7
    assert len(after.new_lesions) == 1


@pytest.mark.slow
def test_lesions_are_not_compared_with_a_visit_that_did_not_look_for_them():
    visits = {"sick": without_lesions("sick", as_class=False), "relapse": loader("relapse")}
    before, after = fit_visits(visits)
    assert set(after.comparison.volumes) == {"GM", "WM", "CSF"} and not after.comparison.new_lesions
    assert abs(change((before, after), WM)) < 0.005
    maps = after.segmentation.maps
    np.testing.assert_array_equal(maps[LESION], scanned("relapse")[1].maps[LESION])
    assert sum(values.astype(int) for values in maps.values()).max() == FULL


def counts(visit):
    return Counter(lesion.status for lesion in visit.segmentation.history.lesions)


def lesion_change(visits):
    """The change in ml, and its error."""
    before, after = (visit.comparison for visit in visits)
    (errors,) = after.errors.values()
    return after.volumes["L"] - before.volumes["L"], errors.volumes["L"]


def true_ml(name):
    return scanned(name)[0].volume_ml(LESION) - scanned("sick")[0].volume_ml(LESION)


def test_new_lesions_in_many_places_are_not_their_own_error():
    before, after = visits = joint("sick", "active")
    found, error = lesion_change(visits)
    assert abs(found - true_ml("active")) < error < true_ml("active") / 3
    assert counts(after)["new"] == 6 and set(counts(after)) == {"new", "stable"}
    old, lesions = ({one.id: one for one in v.segmentation.history.lesions} for v in visits)
    assert all((name in old) == (one.status == "stable") for name, one in lesions.items())
    assert sum(one.change for one in lesions.values()) == pytest.approx(found, abs=0.05)
    assert set(counts(before)) == {None}


def test_in_the_other_order_they_resolve():
    forward, backward = joint("sick", "active"), joint("active", "sick")
    assert counts(backward[1])["resolved"] == 6 and not counts(backward[1])["new"]
    assert lesion_change(backward)[0] == pytest.approx(-lesion_change(forward)[0], abs=0.01)


def test_new_lesions_that_no_fit_found_are_seen_in_the_subtraction():
    visits = {"first": loader("first"), "specks": without_lesions("specks", as_class=True)}
    before, after = fit_visits(visits)
    history, truth = after.segmentation.history, scanned("specks")[0].fractions[LESION]
    assert counts(after)["new"] == 3
    for number, lesion in enumerate(history.lesions):
        if lesion.status == "new":
            assert truth[*history.voxels[:, history.numbers == number]].mean() > 0.4
    assert lesion_change((before, after))[0] == pytest.approx(0.45, rel=0.35)


@pytest.mark.slow
def test_lesions_that_are_brighter_in_another_protocol_have_not_grown():
    visits = joint("sick", "brighter")
    found, error = lesion_change(visits)
    assert abs(found - true_ml("brighter")) < error < 0.15 * visits[0].comparison.volumes["L"]
    assert set(counts(visits[1])) == {"stable"}


@pytest.mark.slow
def test_without_a_contrast_in_common_no_lesion_has_a_status():
    after = joint("sick", "dark")[1]
    assert not after.segmentation.history.compared and set(counts(after)) == {None}


@pytest.mark.slow
def test_a_tumour_that_has_become_a_cavity_is_lost_in_full():
    phantom = scanned("mass")[0]
    inside = phantom.fractions[LESION] > 0
    fluid = phantom.volume.channels[:, phantom.fractions[CSF] == 1]
    channels = phantom.volume.channels.copy()
    channels[:, inside] = np.random.default_rng(0).choice(fluid, inside.sum(), axis=1)
    after = replace(phantom.volume, channels=channels)
    result = fit(after, load_atlas(), Options())
    visits = list(fit_visits({"a": loader("mass"), "b": lambda: (after, result)}))
    found, error = lesion_change(visits)
    assert abs(found + phantom.volume_ml(LESION)) < error < abs(found) / 3


@pytest.mark.slow
def test_a_trained_class_is_measured_as_lesions_are():
    plaque = Tissue(20, "P", "Plaque")

    def trained(name):
        volume, result = loader(name)()
        maps = result.maps | {LESION: 0 * result.maps[LESION], plaque: result.maps[LESION]}
        labels = np.where(result.labels == LESION.label, np.uint8(plaque.label), result.labels)
        return lambda: (volume, replace(result, maps=maps, labels=labels))

    before, after = fit_visits({name: trained(name) for name in ("sick", "active")})
    found = {
        name: ml - before.comparison.volumes[name] for name, ml in after.comparison.volumes.items()
    }
    assert found["P"] + found["L"] == pytest.approx(true_ml("active"), rel=0.2)
    assert abs(found["L"]) < 1


@pytest.mark.slow
def test_the_users_masks_are_followed_as_they_are():
    def outlined(name):
        phantom = scanned(name)[0]
        volume = replace(phantom.volume, lesions=phantom.labels == LESION.label)
        return volume, fit(volume, load_atlas(), Options())

    scans = {name: outlined(name) for name in ("sick", "active")}
    visits = list(fit_visits({name: lambda own=own: own for name, own in scans.items()}))
    ml = []
    for visit, (volume, _) in zip(visits, scans.values(), strict=True):
        np.testing.assert_array_equal(visit.segmentation.labels == LESION.label, volume.lesions)
        ml.append(volume.lesions.sum() * volume.voxel_ml)
    assert lesion_change(visits)[0] == pytest.approx(ml[1] - ml[0], abs=0.05)
    lesions = visits[1].segmentation.history.lesions
    assert sum(one.status == "new" and one.volume > 0.2 for one in lesions) == 6
