"""Which echo is which, and how two grids become one."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from tools import Head, agreement, load, load_files, read_json, reorient, save

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.scan import Scan, Source
from mrfseg_bids.simulation.head import simulate_head


def test_swapped_files_are_put_right(files, labels, out):
    result = segment(files[1], files[0], output_dir=out, report=False)
    np.testing.assert_array_equal(load(result.dseg), labels)
    assert "swapped" in result.warnings[0]
    sidecar = read_json(result.provenance)
    assert sidecar["EchoOrder"] == "images"
    assert [echo["Source"] for echo in sidecar["Echoes"]] == list(map(str, files))


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_order_does_not_rest_on_brightness(head, files, clean, tmp_path, scale):
    t2 = save(tmp_path / "t2.nii", head.t2 * scale, head.affine)
    for given in ((files[0], t2), (t2, files[0])):
        np.testing.assert_array_equal(load_files(*given).volume.channels[0], clean.channels[0])


@pytest.mark.parametrize(("repetition", "echoes"), [(1.5, (0.012, 0.07)), (2.0, (0.03, 0.08))])
def test_dark_csf_does_not_overrule_the_names(tmp_path, repetition, echoes):
    head = Head.of(simulate_head(4.0, repetition_time=repetition, echo_times=echoes))
    scan = load_files(*head.save(tmp_path))
    np.testing.assert_array_equal(scan.volume.channels[0], head.pd.T)
    assert scan.findings == ()


@pytest.mark.slow
def test_real_heads_are_ordered_from_the_images(heads):
    pairs = [sorted(t2.parent.glob("*w.nii.gz")) for t2 in heads.glob("sub-*/anat/*_T2w.nii.gz")]
    assert pairs
    for pd, t2 in pairs:
        assert load_files(t2, pd).channels[0].source.path == pd


def test_one_image_twice_is_refused(head, files, tmp_path):
    copy = save(tmp_path / "copy.nii", head.pd * 0.37, head.affine)
    with pytest.raises(InputError, match="same image"):
        load_files(files[0], copy)


def test_two_repeats_of_one_contrast_are_refused(head, tmp_path):
    noise = np.random.default_rng(0).normal(0, 10, (*head.t2.shape, 2))
    with pytest.raises(InputError, match="unclear which"):
        load_files(save(tmp_path / "both.nii", head.t2[..., None] + noise, head.affine))


def test_another_axis_order_needs_no_resampling(head, files, clean, tmp_path):
    t2 = save(tmp_path / "t2.nii", *reorient(head.t2, head.affine, (1, 2, 0), (-1, 1, -1)))
    scan = load_files(files[0], t2)
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)
    assert not scan.channels[1].resampled


def test_another_grid_is_resampled_by_its_affine(head, files, labels, tmp_path, out):
    finer = simulate_head((2, 4, 2)).volume
    t2 = save(
        tmp_path / "t2.nii", *reorient(finer.channels[1], finer.affine, (2, 1, 0), (-1, 1, 1))
    )
    result = segment(files[0], t2, output_dir=out, report=False)
    assert agreement(load(result.dseg), labels) > 0.88
    np.testing.assert_array_equal(nib.load(result.preproc["T2w"]).affine, head.affine)
    assert [echo["Resampled"] for echo in read_json(result.provenance)["Echoes"]] == [False, True]
    assert not any("line up" in text for text in result.warnings)


def test_a_spacing_that_is_wrong_by_one_percent(head, files, clean, tmp_path):
    t2 = save(tmp_path / "t2.nii", head.t2, head.affine @ np.diag([1.011, 1.011, 0.989, 1]))
    np.testing.assert_array_equal(load_files(files[0], t2).volume.channels, clean.channels)


def test_a_spacing_that_really_differs_by_one_percent(tmp_path):
    head = Head.of(simulate_head((1.5, 1.5, 8)))
    stretch = np.diag([1.011, 1.011, 1, 1])
    sampled = ndimage.affine_transform(head.t2.astype(float), stretch, mode="nearest")
    pd = save(tmp_path / "pd.nii", head.pd, head.affine)
    scan = load_files(pd, save(tmp_path / "t2.nii", sampled, head.affine @ stretch))
    errors = [abs(image - head.t2).mean() for image in (scan.volume.channels[1].T, sampled)]
    assert scan.channels[1].resampled
    assert errors[0] < 0.5 * errors[1]


def test_what_one_echo_misses_is_left_out(head, files, clean, tmp_path):
    scan = load_files(files[0], save(tmp_path / "t2.nii", head.t2[:, :, :35], head.affine))
    np.testing.assert_allclose(scan.volume.channels[:, :35], clean.channels[:, :35], atol=1e-3)
    assert not scan.volume.channels[:, 35:].any()
    assert "t2.nii misses" in scan.findings[-1].message


def test_echoes_far_apart_are_refused_without_alignment(head, files, tmp_path):
    far = nib.affines.from_matvec(np.eye(3), [500, 0, 0]) @ head.affine
    with pytest.raises(InputError, match="hardly overlap"):
        load_scan(
            Scan.from_files(pd=files[0], t2=save(tmp_path / "t2.nii", head.t2, far)), align=False
        )


def test_unaligned_echoes_that_do_not_line_up_get_a_warning(head, files, result, tmp_path, out):
    moved = save(tmp_path / "t2.nii", np.roll(head.t2, 1, axis=1), head.affine)
    shifted = segment(files[0], moved, output_dir=out, report=False, align=False)
    for outcome, expected in ((result, False), (shifted, True)):
        flags = read_json(outcome.provenance)["Quality"]["Flags"]
        texts = [flag["Message"] for flag in flags if flag["Code"] == "misaligned"]
        assert bool(texts) == expected
        assert set(texts) <= set(outcome.warnings)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_4d_pdt2_is_pd_then_t2_unless_the_images_say_otherwise(head, tmp_path, swapped):
    """At a repetition time of 1.5 s the images do not show the order."""
    if not swapped:
        head = Head.of(simulate_head(4.0, repetition_time=1.5, echo_times=(0.012, 0.07)))
    both = np.stack([head.t2, head.pd] if swapped else [head.pd, head.t2], axis=3)
    path = save(tmp_path / "sub-1_PDT2.nii", both, head.affine)
    scan = load_scan(Scan((Source(path, "", volumes=("PDw", "T2w")),)))
    np.testing.assert_array_equal(scan.volume.channels[0], head.pd.T)
    assert [finding.code for finding in scan.findings] == ["swapped"] * swapped
