"""The lesions of simulated visits, followed from one to the next."""

from dataclasses import replace

import numpy as np
import pytest
from visit_scans import change, joint, loader, scanned

from mrfseg_bids.core.tissues import LESION, WM
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.types import FULL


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
