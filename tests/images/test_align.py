"""Channels that were acquired apart come to lie on the first one's grid."""

import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from images.scans import difference, four_contrasts, load_arrays, said
from tools import load_files, reorient, save

from mrfseg_bids.errors import InputError
from mrfseg_bids.images import itk_transform
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head

MOTION = random_motion(12, 8, 0)


def scanned(contrast, voxel=4.0, **settings):
    volume = simulate_head(voxel, contrasts=(contrast,), scan=1, **settings).volume
    return volume.channels[0], volume.affine


def error_mm(head, matrix, truth):
    brain = nib.affines.apply_affine(head.affine, np.argwhere(np.isin(head.truth, (1, 2, 3))))
    moves = (nib.affines.apply_affine(each, brain) for each in (matrix, truth))
    return np.linalg.norm(np.subtract(*moves), axis=1).mean()


@pytest.fixture(scope="module")
def moved_t1():
    return scanned("T1w", motion=MOTION)


def test_ants_reproduces_the_resampled_image(head, moved_t1, tmp_path):
    import ants

    t1 = reorient(*moved_t1, (1, 2, 0), (-1, 1, -1))
    image = nib.Nifti1Image(*t1)
    image.set_qform(random_motion(20, 20, 2) @ t1[1], "scanner")  # as after SPM's coregistration
    image.to_filename(tmp_path / "t1.nii")
    scan = load_files(save(tmp_path / "pd.nii", head.pd, head.affine), t1=tmp_path / "t1.nii")
    assert error_mm(head, scan.channels[1].alignment.matrix, MOTION) < 0.5
    assert "t1.nii" in said(scan)["itk_geometry"]
    (tmp_path / "xfm.txt").write_text(itk_transform(scan.channels[1].itk_matrix))
    fixed, moving = (ants.image_read(str(tmp_path / name)) for name in ("pd.nii", "t1.nii"))
    theirs = ants.apply_transforms(fixed, moving, [str(tmp_path / "xfm.txt")], "bSpline").numpy()
    np.testing.assert_allclose(scan.volume.channels[1].T, theirs.clip(0), atol=0.05)


@pytest.mark.parametrize("motion", [random_motion(1, 1, 1), MOTION])
def test_echoes_that_moved_under_equal_headers_are_aligned(head, tmp_path, motion):
    t2, _ = scanned("T2w", motion=motion)
    scan = load_arrays(tmp_path, head.affine, pd=t2, t2=head.pd)
    assert scan.channels[0].source.path.name == "t2.nii"
    assert error_mm(head, scan.channels[1].alignment.matrix, motion) < 0.5
    assert {"moved", "swapped"} <= said(scan).keys()


def test_a_double_echo_is_left_alone_and_imports_no_registration(files):
    code = (
        "import sys; from mrfseg_bids.images import load_scan;"
        "from mrfseg_bids.inputs.scan import Scan;"
        "scan = load_scan(Scan.from_files(pd=sys.argv[1], t2=sys.argv[2]));"
        "assert not any(c.alignment or c.resampled for c in scan.channels);"
        "assert not {'numba', 'scipy.optimize'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, *files], check=True)


def test_a_channel_that_lies_in_place_is_not_interpolated(tmp_path):
    images, affine = four_contrasts()
    scan = load_arrays(tmp_path, affine, t2=images["T2w"], flair=images["FLAIR"])
    np.testing.assert_array_equal(scan.volume.channels[1], images["FLAIR"].T)
    np.testing.assert_array_equal(scan.channels[1].alignment.matrix, np.eye(4))


def test_the_first_contrast_gives_the_grid_and_the_echoes_share_a_transform(head, tmp_path):
    t1 = scanned("T1w", (3, 5, 4), motion=MOTION)
    scan = load_arrays(tmp_path, head.affine, ("T1w", "T2w", "PDw"), pd=head.pd, t2=head.t2, t1=t1)
    assert scan.volume.contrasts == ("T1w", "T2w", "PDw")
    assert scan.grid.stored_shape == t1[0].shape
    _, t2, pd = (channel.alignment for channel in scan.channels)
    assert t2 is pd
    assert error_mm(head, np.linalg.inv(t2.matrix), MOTION) < 0.5
    covered = scan.volume.channels.any(axis=0)
    assert not covered.all()
    assert (scan.volume.channels[:, covered] > 0).mean() > 0.97


def test_only_the_contrasts_asked_for_are_kept(head, tmp_path):
    both = np.stack([head.t2, head.pd], axis=3)
    scan = load_arrays(tmp_path, head.affine, ("T2w",), pd=both)
    np.testing.assert_array_equal(scan.volume.channels, [head.t2.T])


def test_without_alignment_the_headers_decide(head, moved_t1, tmp_path):
    scan = load_arrays(tmp_path, head.affine, align=False, pd=head.pd, t1=moved_t1)
    np.testing.assert_array_equal(scan.volume.channels[1], moved_t1[0].T)
    assert scan.channels[1].alignment is None


def test_a_stripped_channel_strips_the_others(head, tmp_path):
    scan = load_arrays(tmp_path, head.affine, pd=head.pd, t1=scanned("T1w", scalp=False))
    kept = scan.volume.channels[0].T > 0
    assert kept[np.isin(head.truth, (1, 2))].mean() > 0.99
    assert kept[head.truth == 6].mean() < 0.05
    assert "t1.nii misses" in said(scan)["uncovered"]


def test_padding_that_cuts_into_one_channel_is_left_out_of_all(tmp_path):
    images, affine = four_contrasts()
    _, y, z = np.indices(images["T1w"].shape)
    wedge = z < 22 - y / 3
    scan = load_arrays(tmp_path, affine, align=False, t2=images["T2w"], t1=images["T1w"] * ~wedge)
    assert (scan.volume.channels[0].T[wedge] == 0).mean() > 0.99
    assert (images["T2w"] == scan.volume.channels[0].T)[~wedge].mean() > 0.999
    assert "t1.nii misses" in said(scan, "note")["uncovered"]


def test_a_moved_channel_takes_its_slice_gain_along(head, moved_t1, tmp_path):
    gain = 1 + 0.08 * (-1) ** np.arange(head.pd.shape[2])
    scan = load_arrays(tmp_path, head.affine, pd=head.pd, t1=moved_t1[0] * gain)
    voxels = np.indices(head.pd.shape).reshape(3, -1).T
    to_t1 = np.linalg.inv(head.affine) @ MOTION @ head.affine
    expected = np.interp(nib.affines.apply_affine(to_t1, voxels)[:, 2], range(len(gain)), gain)
    assert np.abs(scan.channels[1].slice_gain.T.ravel() - expected).mean() < 0.015


@pytest.mark.parametrize("axes", [0, 1, 2, (0, 1)])
def test_a_mirrored_echo_is_turned_back(head, clean, tmp_path, axes):
    scan = load_arrays(tmp_path, head.affine, pd=head.pd, t2=np.flip(head.t2, axes))
    np.testing.assert_allclose(scan.volume.channels, clean.channels, atol=0.01)
    assert "is mirrored" in said(scan, "warning")["orientation"]


def test_a_mirrored_channel_that_also_moved(head, moved_t1, tmp_path):
    scan = load_arrays(tmp_path, head.affine, pd=head.pd, t1=moved_t1[0][::-1])
    assert "mirrored left to right" in said(scan, "warning")["orientation"]
    assert difference(scan.volume.channels[1].T, four_contrasts()[0]["T1w"]) < 0.15


def test_an_echo_of_another_person_gets_a_warning(head, other_head, tmp_path):
    scan = load_arrays(tmp_path, head.affine, pd=head.pd, t2=other_head.t2)
    assert "two different people" in said(scan, "warning")["alignment_failed"]


def test_one_image_under_two_names_is_refused(head, moved_t1, tmp_path):
    with pytest.raises(InputError, match="same image"):
        load_arrays(tmp_path, t1=moved_t1, flair=moved_t1)
