"""A lesion mask follows the image that it was drawn on, or a finding says that it may not."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from images.scans import said
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from tools import dice, reorient, save

from mrfseg_bids.errors import InputError
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.scan import Scan
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head

MOTION = random_motion(12, 6, 0)


def ball(shape, affine, centre=(24, 12, 20), radius=13):
    places = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return (np.linalg.norm(places - centre, axis=-1) < radius).astype(np.uint8)


def load(folder, mask, affine, name="mask.nii", **files):
    scan = replace(Scan.from_files(**files), lesion_mask=save(folder / name, mask, affine))
    loaded = load_scan(scan)
    doubts = {code: text for code, text in said(loaded).items() if code.startswith("lesion_mask")}
    return loaded.grid.to_stored(loaded.volume.lesions), doubts


@pytest.fixture
def echoes(files):
    return dict(zip(("pd", "t2"), files, strict=True))


@pytest.fixture
def drawn(head):
    return ball(head.pd.shape, head.affine)


@pytest.mark.parametrize("value", [1, 7, 0.6])
def test_a_mask_is_taken_voxel_for_voxel_however_it_is_stored(head, echoes, drawn, tmp_path, value):
    turned = reorient(drawn * np.float32(value), head.affine, (2, 0, 1), (-1, 1, -1))
    cropped = drawn[5:, 3:-2], head.affine @ from_matvec(np.eye(3), (5, 3, 0))
    for mask, affine in (turned, cropped):
        found, doubts = load(tmp_path, mask, affine, **echoes)
        assert np.array_equal(found, drawn) and not doubts


@pytest.mark.parametrize(
    ("voxel", "name"), [(3.0, "mask.nii"), (4.0, "sub-01_FLAIR_label-lesion_roi.nii")]
)
def test_a_mask_moves_with_its_channel(echoes, drawn, tmp_path, voxel, name):
    flair = simulate_head(voxel, contrasts=("FLAIR",), motion=MOTION, scan=1).volume
    files = echoes | {"flair": save(tmp_path / "flair.nii", flair.channels[0], flair.affine)}
    mask = ball(flair.shape, np.linalg.inv(MOTION) @ flair.affine)
    found, doubts = load(tmp_path, mask, flair.affine, name, **files)
    assert dice(found, drawn > 0) > 0.85 and not doubts
    assert found.sum() * 4.0**3 == pytest.approx(mask.sum() * voxel**3, rel=0.01)
    if voxel == 4.0:
        found, doubts = load(tmp_path, mask, flair.affine, **files)
        assert np.array_equal(found, mask) and "_space-FLAIR" in doubts["lesion_mask_grid"]


@pytest.mark.parametrize("damage", ["stacked", "dropped"])
def test_a_mask_follows_slices_that_were_put_in_order(tmp_path, damage):
    volume = simulate_head((3, 3, 5)).volume
    (pd, t2), affine = volume.channels, volume.affine
    drawn = ball(pd.shape, affine)
    if damage == "stacked":
        images, mask = {"t2": np.concatenate([pd, t2], 2)}, np.concatenate([0 * drawn, drawn], 2)
    else:
        images, mask = {"pd": pd, "t2": np.delete(t2, 12, 2)}, np.delete(drawn, 12, 2)
    files = {name: save(tmp_path / f"{name}.nii", data, affine) for name, data in images.items()}
    found, doubts = load(tmp_path, mask, affine, **files)
    assert np.array_equal(found, drawn) and not doubts


def test_a_mask_that_itk_saved_with_the_qform(head, drawn, tmp_path):
    image = nib.Nifti1Image(head.t2, MOTION @ head.affine)
    image.header.set_qform(head.affine, 1)
    image.to_filename(tmp_path / "t2.nii")
    found, doubts = load(tmp_path, drawn, head.affine, t2=tmp_path / "t2.nii")
    assert np.array_equal(found, drawn) and not doubts


def test_a_resampled_mask_keeps_its_size(head, echoes, drawn, tmp_path):
    moved = ndimage.shift(255.0 * drawn, (0.4, 0.3, 0.2), order=3).round()
    found, doubts = load(tmp_path, moved, head.affine, **echoes)
    assert np.array_equal(found, moved > 127) and not doubts


def test_a_mask_without_a_geometry_lies_on_the_voxels(head, echoes, drawn, tmp_path):
    found, doubts = load(tmp_path, drawn, None, **echoes)
    assert np.array_equal(found, drawn) and "voxel for voxel" in doubts["lesion_mask_grid"]
    bare, image = tmp_path / "t2.nii", nib.Nifti1Image(head.t2, None)
    image.header.set_zooms((4, 4, 4))
    image.to_filename(bare)
    found, doubts = load(tmp_path, drawn, head.affine, t2=bare)
    assert np.array_equal(found, drawn) and "voxel for voxel" in doubts["lesion_mask_grid"]


def test_a_mask_in_standard_space_is_refused_with_the_way_back(echoes, tmp_path):
    affine = from_matvec(2 * np.eye(3), (-98, -134, -72))
    with pytest.raises(InputError, match="from-MNI152NLin2009aSym_to-PDw_mode-image_xfm"):
        load(tmp_path, ball((99, 117, 95), affine), affine, **echoes)


def test_a_lesion_that_was_zeroed_is_no_mask_beside_the_brain(head, tmp_path):
    brain = np.isin(head.truth, (1, 2, 3))
    edge = apply_affine(head.affine, np.argwhere(brain)[-1])
    lesion = ball(brain.shape, head.affine, edge, 40) * brain
    t2 = save(tmp_path / "t2.nii", head.t2 * (brain > lesion), head.affine)
    found, doubts = load(tmp_path, lesion, head.affine, t2=t2)
    assert np.array_equal(found, lesion) and not doubts
    t2 = save(t2, head.t2 * brain, head.affine)
    astride = ball(brain.shape, head.affine, edge - (12, 0, 0), 28)
    found, doubts = load(tmp_path, astride, head.affine, t2=t2)
    assert found.sum() < astride.sum() and list(doubts) == ["lesion_mask_outside"]


def test_a_doubtful_mask_gets_a_warning(head, echoes, drawn, tmp_path):
    fine = head.affine @ np.diag([0.4, 0.4, 0.4, 1])
    found, doubts = load(tmp_path, ball((110, 140, 120), fine), fine, **echoes)
    assert dice(found, drawn > 0) > 0.9 and "no channel" in doubts["lesion_mask_grid"]
    _, doubts = load(tmp_path, drawn, head.affine, "sub-01_T1w_label-lesion_roi.nii", **echoes)
    assert "named after a T1w" in doubts["lesion_mask_grid"]
    found, doubts = load(tmp_path, 0 * drawn, head.affine, **echoes)
    assert not found.any() and list(doubts) == ["lesion_mask_empty"]
    stray = drawn.copy()
    stray[:3, :3, -3:] = 1
    found, doubts = load(tmp_path, stray, head.affine, **echoes)
    assert np.array_equal(found, drawn) and list(doubts) == ["lesion_mask_outside"]


def test_a_mask_that_cannot_be_right_is_refused(head, echoes, drawn, tmp_path):
    corner = np.zeros_like(drawn)
    corner[:3, :3, -3:] = 1
    for mask, affine, cause in (
        (corner, head.affine, "lies outside the head"),
        (drawn, from_matvec(np.eye(3), (400, 0, 0)) @ head.affine, "lies outside the head"),
        (head.truth, head.affine, "% of the head"),
        (np.stack([drawn, drawn], -1), head.affine, "holds 2 volumes"),
    ):
        with pytest.raises(InputError, match=f"mask.nii.* {cause}|mask.nii covers .*{cause}"):
            load(tmp_path, mask, affine, **echoes)
