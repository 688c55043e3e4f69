"""Which visits are fitted together, in what space, and the maps that each gets back."""

from dataclasses import replace

import numpy as np
import pytest
from visit_scans import change, codes, joint, loader, scanned

from mrfseg_bids.core.tissues import BRAIN, GM, WM
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.engine.types import FULL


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
