"""The crops of a lesion show one place at both visits, alike, and the right way round."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from report.folders import pixels
from tools import reorient

from mrfseg_bids.report.figures.lesion_changes import Labelled, draw_lesion_changes
from mrfseg_bids.simulation.anatomy import random_motion

#: In the common space. The spot of fluid lies to the right of the lesion, and in front of it.
LESION, FLUID = np.array([20, -10, 12]), np.array([36, 2, 12])
STORED = {"plain": ((0, 1, 2), (1, 1, 1)), "turned": ((2, 0, 1), (-1, 1, -1))}


def visit(radius, *, gain=1, to_common=None, stored="plain", voxel=(2, 2, 2)):
    to_common = np.eye(4) if to_common is None else to_common
    affine = from_matvec(np.diag(voxel), (-60,) * 3)
    indices = np.moveaxis(np.indices(120 // np.array(voxel)), 0, -1)
    places = apply_affine(to_common @ affine, indices)

    def ball(centre, radius):
        return np.clip((radius - np.linalg.norm(places - centre, axis=-1)) / 3 + 0.5, 0, 1)

    lesion = ball(LESION, radius) * bool(radius)
    image = np.float32(gain * (100 * ball(0, 75) + 80 * lesion - 100 * ball(FLUID, 5)))
    labels = np.uint8(np.select([lesion > 0.5, ball(0, 75) > 0.5], [7, 2]))
    (image, _), (labels, affine) = (
        reorient(one, affine, *STORED[stored]) for one in (image, labels)
    )
    return Labelled(image, labels, affine, to_common)


def drawn(before, after, centre=None):
    centre = centre or apply_affine(after.affine, np.argwhere(after.labels == 7).mean(axis=0))
    [lesion] = draw_lesion_changes(before, after, [{"Centre": np.round(centre, 1).tolist()}])
    return lesion, *(pixels(uri, "L").astype(int) for uri in lesion["Pictures"])


def mm_from_the_middle(mask):
    rows, columns = np.nonzero(mask)
    return (columns.mean() - 55.5) / 2, (55.5 - rows.mean()) / 2


@pytest.mark.parametrize("stored", STORED)
def test_only_the_lesion_differs_and_its_ring_lies_clear_of_it(stored):
    before = visit(0, gain=7, to_common=random_motion(8, 12, 0), stored="turned")
    lesion, then, now = drawn(before, visit(6, stored=stored))
    grown = now - then > 50
    assert mm_from_the_middle(grown) == pytest.approx((0, 0), abs=0.5)
    assert grown.sum() / 4 == pytest.approx(np.pi * 6**2, rel=0.25)
    rows, columns = np.indices(now.shape) - 55.5
    outside = np.hypot(columns / lesion["Ring"][0], rows / lesion["Ring"][1]) > 0.85
    assert np.abs(now - then)[outside].mean() < 2 and not grown[outside].any()
    assert now.max() < 255
    for picture in (then, now):
        assert mm_from_the_middle(picture < 10) == pytest.approx((FLUID - LESION)[:2], abs=1)


def test_a_large_lesion_gets_a_wider_crop():
    lesion, _, now = drawn(visit(20), visit(28))
    assert max(lesion["Ring"]) < 56 and now[[0, -1]].max() < now[56, 56] - 40


def test_thick_slices_are_shown_as_they_were_acquired():
    after = visit(6, voxel=(2, 5, 2), stored="turned")
    assert nib.aff2axcodes(after.affine) != tuple("RAS")
    assert drawn(visit(0), after)[0]["Name"] == "Coronal"


def test_a_lesion_that_was_edited_out_of_the_labels_is_drawn_at_its_centre():
    after = visit(6)
    after.labels[after.labels == 7] = 2
    _, then, now = drawn(visit(0), after, LESION.tolist())
    assert mm_from_the_middle(now - then > 50) == pytest.approx((0, 0), abs=0.5)
