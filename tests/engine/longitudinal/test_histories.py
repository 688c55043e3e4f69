"""Lesions of known shapes on a grid of 1 mm, followed from visit to visit."""

import numpy as np
import pytest

from mrfseg_bids.engine.grids.lattice import Lattice
from mrfseg_bids.engine.longitudinal.lesions.change import Lesions
from mrfseg_bids.engine.longitudinal.lesions.histories import Tracker, status_of
from mrfseg_bids.engine.longitudinal.template import Space
from mrfseg_bids.engine.longitudinal.voxels import Voxels
from mrfseg_bids.engine.transforms.warp import Warp
from mrfseg_bids.engine.types import Volume

GRID = Lattice(np.zeros(3), np.ones(3), (60, 16, 16))
INNER = np.pad(np.ones(np.subtract(GRID.shape, 2), bool), 1)
SPACE = Space(GRID, np.flatnonzero(INNER), np.zeros(3), GRID)
#: The scanner's mm are not those of the common space.
SHIFT = (100, 0, 0)


def followed(*visits, seen=60, compared=True):
    """Each visit's lesions from left to right. A visit is its bars, of 0.025 ml a step in x."""
    masks = np.zeros((len(visits), *GRID.shape), bool)
    for mask, bars in zip(masks, visits, strict=True):
        for start, stop in bars:
            mask[start:stop, 5:10, 5:10] = True
    maps, affine = SPACE.taken(masks).astype(np.float32), np.eye(4)
    affine[:3, 3] = SHIFT
    measured = Lesions(maps, None, maps, 0 * maps, np.zeros(len(maps)), compared)
    tracker = Tracker(measured, maps, maps / 1000, GRID.points()[0, SPACE.index] < seen, SPACE)
    volume = Volume(np.ones((1, *GRID.shape), np.float32), ("FLAIR",), affine)
    warp = Warp.from_affine(np.eye(4), GRID)
    voxels = Voxels(np.arange(GRID.size), GRID.points(), 0.001, False, warp, GRID.shape)
    histories = [tracker.follow(n, volume, 7 * mask, voxels) for n, mask in enumerate(masks)]
    return [sorted(one.lesions, key=lambda lesion: lesion.centre) for one in histories]


def story(lesions):
    return [(one.id, one.status, one.change and round(one.change, 3)) for one in lesions]


def test_each_status_with_its_change_and_the_visits_own_coordinates():
    before, after = followed(
        [(3, 11), (16, 20), (28, 34), (40, 45)], [(3, 7), (16, 22), (28, 34), (52, 55)]
    )
    assert story(before) == [(name, None, None) for name in (1, 4, 2, 3)]
    assert story(after) == [
        (1, "shrinking", -0.1),
        (4, "enlarging", 0.05),
        (2, "stable", 0),
        (3, "resolved", -0.125),
        (5, "new", 0.075),
    ]
    assert [one.volume for one in after] == pytest.approx([0.1, 0.15, 0.15, 0, 0.075])
    assert [one.centre for one in after[3:]] == [[142, 7, 7], [153, 7, 7]]


def test_lesions_that_merge_go_on_as_the_largest():
    _, after = followed([(10, 16), (20, 30)], [(10, 30)])
    assert story(after) == [(1, "enlarging", 0.1)]


def test_the_parts_of_a_lesion_that_splits_keep_its_id_and_share_its_change():
    _, after = followed([(10, 30)], [(10, 15), (21, 30)])
    assert story(after) == [(1, "shrinking", -0.075), (1, "shrinking", -0.075)]


def test_a_lesion_is_new_although_it_later_joins_an_old_one():
    _, second, third = followed([(10, 20)], [(10, 20), (24, 28)], [(10, 28)])
    assert story(second) == [(1, "stable", 0), (2, "new", 0.1)]
    assert story(third) == [(1, "enlarging", 0.1)]


def test_a_lesion_resolves_beside_one_that_stays_and_has_its_id_if_it_returns():
    both = [(10, 20), (22, 26)]
    _, gone, still, back = followed(both, both[:1], both[:1], both)
    assert story(gone) == [(1, "stable", 0), (2, "resolved", -0.1)]
    assert story(still) == [(1, "stable", 0)]
    assert story(back) == [(1, "stable", 0), (2, "new", 0.1)]


def test_a_lesion_that_leaves_a_remnant_has_not_resolved():
    assert story(followed([(10, 30)], [(10, 12)])[1]) == [(1, "shrinking", -0.45)]


def test_what_a_visit_did_not_see_has_no_status():
    _, after = followed([(10, 20), (50, 55)], [(10, 20), (40, 45)], seen=30)
    assert story(after) == [(1, "stable", 0), (3, None, None)]


def test_visits_that_cannot_be_compared_still_have_ids():
    assert story(followed([(10, 20), (30, 35)], [(10, 25)], compared=False)[1]) == [(1, None, None)]


def test_no_lesions_have_no_history():
    assert followed([], []) == [[], []]


@pytest.mark.parametrize(
    ("before", "after", "deviation", "status"),
    [
        (0.1, 0.15, 0.01, "enlarging"),
        (0.1, 0.15, 0.02, "stable"),  # within its noise
        (1.0, 1.1, 0.0, "stable"),  # its diameter grows by 0.4 mm
        (10.0, 11.0, 0.0, "enlarging"),
        (0.0, 0.01, 0.0, "stable"),
        (0.02, 0.1, 0.0, "new"),
    ],
)
def test_a_change_must_exceed_its_noise_and_move_the_edge(before, after, deviation, status):
    assert status_of(before, after, deviation) == status
    opposite = {"enlarging": "shrinking", "new": "resolved"}.get(status, status)
    assert status_of(after, before, deviation) == opposite
