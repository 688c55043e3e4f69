"""``segment`` and its result, as they are used in a notebook."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor
from tools import agreement, app, load, read_json, snapshot

from mrfseg_bids import segment
from mrfseg_bids.errors import MrfsegError


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "tmp"


def in_memory(head):
    return [nib.Nifti1Image(echo, head.affine) for echo in (head.pd, head.t2)]


@pytest.mark.parametrize("kind", ["new", "loaded", "4D", "MGH", "int64"])
def test_an_image_gives_what_its_file_does(head, files, labels, temporary, kind):
    images = {
        "new": in_memory(head),
        "loaded": map(nib.load, files),
        "4D": [nib.Nifti1Image(np.stack([head.pd, head.t2], -1), head.affine)],
        "MGH": [nib.MGHImage(echo, head.affine) for echo in (head.pd, head.t2)],
        "int64": [
            nib.Nifti1Image(e.astype(int), head.affine, dtype="int64") for e in (head.pd, head.t2)
        ],
    }[kind]
    result = segment(*images, report=False)
    np.testing.assert_array_equal(result.load("dseg").dataobj, labels)
    np.testing.assert_allclose(result.load("dseg").affine, head.affine, atol=1e-4)
    first = str(files[0]) if kind == "loaded" else "memory:pd"
    assert read_json(result.provenance)["Sources"][0] == first
    assert list(temporary.iterdir()) == [result.dseg.parent]


@pytest.mark.parametrize("edit", ["values", "affine"])
def test_a_loaded_image_that_was_edited_is_not_read_from_its_file(files, out, edit):
    image = nib.load(files[1])
    if edit == "values":
        image.get_fdata()[...] *= 2
    else:
        image.affine[0, 3] += 8
    result = segment(t2=image, output_dir=out, report=False)
    corrected, field = result.load("T2w"), result.load("biasfield", "T2w")
    np.testing.assert_allclose(corrected.affine, image.affine, atol=1e-4)
    assert (corrected.get_fdata() * field.get_fdata()).sum() == pytest.approx(
        image.get_fdata().sum(), rel=0.01
    )


def test_masks_may_be_images_and_equal_images_are_not_fitted_again(head, labels, out):
    brain, lesion = np.isin(labels, (1, 2, 3)), np.zeros(labels.shape, np.uint8)
    lesion[tuple(np.argwhere(head.truth == 2)[::500].T)] = 1
    masks = {
        "mask": nib.Nifti1Image(brain, head.affine, nib.Nifti1Header()),
        "lesion_mask": nib.Nifti1Image(lesion, head.affine),
    }
    first = segment(*in_memory(head), **masks, output_dir=out)
    found = load(first.dseg)
    assert (found[(lesion > 0) & brain] == 7).all() and not (load(first.brain_mask) > brain).any()
    assert not first.skipped and segment(*in_memory(head), **masks, output_dir=out).skipped


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"t2": np.ones((4, 4, 4))}, r"t2 is a bare array.*Nifti1Image\(array, affine\)"),
        ({"mask": nib.Nifti1Image(np.ones((4, 4, 4)), None)}, "mask is an image without an affine"),
        ({"t2": ["a.nii", "b.nii"]}, "t2 must be one path or one nibabel image, not a list"),
        ({"region": True}, "no option 'region'; did you mean 'regions'"),
        ({"out_dir": "out"}, "did you mean 'output_dir'"),
        ({"T1": "t1.nii"}, "did you mean 't1'"),
    ],
)
def test_a_wrong_argument_is_our_error_and_a_type_error(files, temporary, keywords, words):
    with pytest.raises(MrfsegError, match=words) as caught:
        segment(files[0], **keywords)
    assert isinstance(caught.value, TypeError)
    assert not any(temporary.iterdir())


def test_an_error_names_an_image_by_its_keyword(head, temporary):
    with pytest.raises(MrfsegError, match=r"^memory:t2 is a constant image"):
        segment(t2=nib.Nifti1Image(np.zeros_like(head.t2), head.affine))
    assert not any(temporary.iterdir())


def test_the_temporary_folder_lasts_as_long_as_python(files):
    program = (
        "import sys, mrfseg_bids as m; p = m.segment(*sys.argv[1:]).dseg; print(p.exists(), p)"
    )
    said = subprocess.check_output([sys.executable, "-c", program, *files], text=True)
    existed, path = said.split()
    assert existed == "True" and not Path(path).parent.exists()


def test_load_gives_each_image_whole(files, out):
    result = segment(*files, output_dir=out, output_spaces="MNI152NLin2009aSym:res-2")
    [(space, maps)] = result.spaces.items()
    cases = [
        (result.load("dseg"), result.dseg),
        (result.load("GM"), result.probseg["GM"]),
        (result.load("T2w"), result.preproc["T2w"]),
        (result.load("biasfield", "PDw"), result.biasfield["PDw"]),
        (result.load("modulated", "WM", space=space), maps.modulated["WM"]),
    ]
    expected = [load(path) for _, path in cases]
    shutil.rmtree(out)
    for (image, _), values in zip(cases, expected, strict=True):
        np.testing.assert_allclose(image.get_fdata(), values, rtol=1e-6)
    with pytest.raises(MrfsegError, match=r"dseg\.json"):
        result.load("dseg")
    assert "<table>" in result._repr_html_() and "<img" not in result._repr_html_()


def test_load_says_what_there_is(result):
    with pytest.raises(MrfsegError, match=r"no image 'regions', but 'dseg'.*'GM'"):
        result.load("regions")
    with pytest.raises(MrfsegError, match="output_spaces"):
        result.load("GM", space="MNI152NLin2009aSym")


def test_the_frame_is_the_row_of_the_groups_table(bids, head, out, tmp_path):
    frame = segment(*head.add(bids, "sub-01"), output_dir=tmp_path, prefix="sub-01").to_frame()
    assert app(bids, out, "--no-reports") == app(bids, out, level="group") == 0
    group = pd.read_table(out / "group_volumes.tsv", index_col="scan")
    assert list(frame.index) == ["sub-01"] and set(frame) <= set(group)
    numbers = frame.select_dtypes("number").columns
    assert {"gm_ml", "wm_ml", "csf_ml", "lesion_ml", "etiv_ml"} <= set(numbers)
    np.testing.assert_allclose(frame[numbers], group[numbers], rtol=1e-3, atol=1e-3)


def test_the_picture_has_the_colours_of_the_table(result, tmp_path):
    picture = result.plot(tmp_path / "head.png")
    assert Image.open(tmp_path / "head.png").size == picture.size
    above, below = np.array_split(np.asarray(picture, int), 2)
    assert not np.ptp(above, axis=-1).any()
    colours = pd.read_table(result.table, index_col="abbreviation")["color"]
    for tissue in ("GM", "WM", "CSF"):
        tint = np.diff(ImageColor.getrgb(colours[tissue])) / 2
        assert (abs(np.diff(below) - tint).max(axis=-1) <= 2).mean() > 0.01
    with pytest.raises(MrfsegError, match=r"head\.txt"):
        result.plot(tmp_path / "head.txt")


def test_a_notebook_shows_the_findings_the_picture_and_the_volumes(doubted_head, out):
    result = segment(*in_memory(doubted_head), output_dir=out, prefix="<me>")
    html = result._repr_html_()
    assert result.needs_review and "<code>mass</code>" in html and "&lt;me&gt;" in html
    assert 'src="data:image/png' in html and f"{result.volumes_ml['GM']:.0f}" in html


def test_progress_shows_the_steps_only_if_asked(files, out, capfd):
    segment(*files, output_dir=out)
    assert capfd.readouterr() == ("", "")
    for overwrite, steps in {True: "reading fitting measuring, done", False: "the"}.items():
        segment(*files, output_dir=out, progress=True, overwrite=overwrite)
        assert [line.split()[1] for line in capfd.readouterr().err.splitlines()] == steps.split()


def test_another_head_replaces_the_first_with_a_warning(files, other_head, out, caplog):
    first = segment(*files, output_dir=out)
    segment(*files, output_dir=out, seed=1)
    assert "other images" not in caplog.text
    second = segment(*in_memory(other_head), output_dir=out)
    [warning] = (record for record in caplog.records if "other images" in record.message)
    assert warning.levelname == "WARNING" and str(files[0]) in warning.message
    assert agreement(load(second.dseg), other_head.truth) > 0.8
    with pytest.raises(MrfsegError, match="replaced by a later run"):
        first.load("dseg")


def test_prefixes_share_a_folder(files, other_head, labels, out, caplog):
    """One name begins another, and one holds words of our own names."""
    segment(*in_memory(other_head), output_dir=out, prefix="a_label-x_chunk-1", regions=True)
    segment(*in_memory(other_head), output_dir=out, prefix="a_b")
    before = snapshot(out)
    for prefix, name in {"a": "a_dseg", 7: "7_dseg", None: "dseg"}.items():
        result = segment(*files, output_dir=out, prefix=prefix)
        assert result.dseg == out / f"{name}.nii.gz"
        np.testing.assert_array_equal(load(result.dseg), labels)
    assert before.items() <= snapshot(out).items() and not caplog.messages
    assert {"a_report.html", "report.html", "a_label-x_chunk-1_dseg.tsv"} <= snapshot(out).keys()


@pytest.mark.parametrize("prefix", ["../up", "sub/01", ".hidden"])
def test_a_prefix_is_no_path(files, out, prefix):
    with pytest.raises(MrfsegError, match="start of a file's name"):
        segment(*files, output_dir=out, prefix=prefix)
    assert not out.exists()
