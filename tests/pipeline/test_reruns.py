"""Running again: what is skipped, what is redone, and what is never touched."""

import os

import numpy as np
import pytest
from tools import app, copy_study, load, read_json, save, snapshot, write_json

from mrfseg_bids import segment
from mrfseg_bids.errors import OutputError
from mrfseg_bids.pipeline import reruns

ANAT = "sub-01/anat/sub-01"


@pytest.fixture(scope="module")
def study(head, tmp_path_factory):
    """Two subjects that have been segmented."""
    root = tmp_path_factory.mktemp("reruns")
    head.add(root / "bids", "sub-01", "sub-02")
    assert app(root / "bids", root / "out", "--skip-bids-validation") == 0
    return root


@pytest.fixture
def done(study, bids, out, capsys):
    """A copy of the study; returns a function that runs the app again."""
    copy_study(study, bids, out)

    def again(*flags, code=0):
        capsys.readouterr()
        assert app(bids, out, *flags) == code
        return capsys.readouterr()

    return again


def test_unchanged_scans_are_skipped_and_untouched(done, bids, out):
    before = snapshot(out)
    os.utime(bids / f"{ANAT}_PDw.nii.gz")
    assert "0 done, 2 skipped, 0 failed" in done("--omp-nthreads", 2, "--sweeps", 5).err
    assert snapshot(out) == before


def test_a_dataset_may_move(done, bids, out, tmp_path, capsys):
    moved = bids.rename(tmp_path / "moved")
    assert app(moved, out) == 0
    said = capsys.readouterr().err
    assert "2 skipped" in said and f"was made from {bids.as_uri()}" in said
    assert read_json(out / "dataset_description.json")["DatasetLinks"] == {"raw": moved.as_uri()}


def test_a_changed_image_is_redone(done, bids, other_head, labels, out):
    other_head.add(bids, "sub-01")
    assert "1 done, 1 skipped" in done().err
    assert (load(out / f"{ANAT}_dseg.nii.gz") != labels).any()


@pytest.mark.parametrize("flags", [("--overwrite",), ("--seed", 3), ("--no-lesions",)])
def test_flags_that_redo(done, flags):
    assert "2 done, 0 skipped" in done(*flags).err


def test_a_changed_echo_time_is_redone(done, bids):
    write_json(bids / f"{ANAT}_PDw.json", {"EchoTime": 0.03})
    assert "1 done, 1 skipped" in done().err


def test_another_release_redoes(done, monkeypatch):
    newer = reruns.software() | {"mrfseg": "99"}
    monkeypatch.setattr(reruns, "software", lambda: newer)
    assert "2 done" in done().err


def test_a_later_format_is_not_replaced(done, out):
    write_json(out / f"{ANAT}_dseg.json", {"FormatVersion": 99})
    assert "later release" in done(code=73).err
    assert read_json(out / f"{ANAT}_dseg.json") == {"FormatVersion": 99}


@pytest.mark.parametrize("name", ["label-WM_probseg.nii.gz", "dseg.json"])
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 10)])
def test_a_lost_or_cut_output_is_made_again(done, out, name, harm):
    path = out / f"{ANAT}_{name}"
    content = path.read_bytes()
    harm(path)
    assert "1 done, 1 skipped" in done().err
    assert path.read_bytes() == content


def test_outputs_of_an_earlier_run_do_not_linger(done, bids, out):
    for name in ("label-Cyst_probseg.nii.gz", "desc-mine_mask.nii.gz", "run-1_dseg.nii.gz"):
        (out / f"{ANAT}_{name}").touch()
    (bids / f"{ANAT}_T2w.nii.gz").unlink()
    done("--no-reports", "--overwrite")
    names = " ".join(snapshot(out / "sub-01"))
    assert [word for word in ("T2w", "label-Cyst", "figures") if word in names] == []
    assert "desc-mine" in names and "run-1" in names
    assert not (out / "sub-01.html").exists()


def test_no_result_gives_way_to_one_from_fewer_channels(done, bids, out):
    before = snapshot(out)
    (bids / f"{ANAT}_T2w.nii.gz").unlink()
    assert "sub-01: would fail" in done("--dry-run", code=1).out
    said = done(code=73).err
    assert "made from PDw + T2w, and is kept" in said and "--overwrite" in said
    assert snapshot(out) == before
    assert not list(out.rglob("*_failure.json"))


def test_a_failure_keeps_the_result_and_is_forgotten_once_mended(done, bids, out, tmp_path):
    before, image = snapshot(out / "sub-01"), bids / f"{ANAT}_PDw.nii.gz"
    image.rename(tmp_path / "dropped")
    image.symlink_to("absent")
    done(code=1)
    assert snapshot(out / "sub-01") == before
    assert "datalad get" in read_json(out / "logs/sub-01/sub-01_failure.json")["Error"]
    assert "datalad get" in (out / "sub-01.html").read_text()
    (tmp_path / "dropped").replace(image)
    assert "2 skipped" in done().err
    assert not (out / "logs/sub-01/sub-01_failure.json").exists()
    assert "datalad get" not in (out / "sub-01.html").read_text()


@pytest.mark.parametrize("flags", [("--reports-only",), ()])
def test_reports_are_drawn_later_without_segmenting(bids, head, out, flags):
    head.add(bids, "sub-01")
    assert app(bids, out, "--reports-only") == 18
    assert app(bids, out, "--no-reports") == 0
    assert not list(out.rglob("*.html"))
    before = snapshot(out / "sub-01/anat")
    assert app(bids, out, *flags) == 0
    assert "data:image/" in (out / "sub-01.html").read_text()
    assert snapshot(out / "sub-01/anat") == before


def test_dry_run(done, bids, head, out):
    head.add(bids, "sub-03")
    save(bids / "sub-02/anat/sub-02_PD.nii", head.pd, head.affine)
    before = set(out.rglob("*"))
    lines = done("--dry-run", code=1).out.splitlines()
    assert lines[0].startswith("sub-01: would skip")
    assert lines[1].startswith("sub-02: would fail") and "ambiguous" in lines[1]
    assert lines[2] == "sub-03: would segment: sub-03_PDw.nii.gz + sub-03_T2w.nii.gz"
    assert set(out.rglob("*")) == before
    assert app(bids, out / "new", "--dry-run", "--participant-label", "03") == 0
    assert not (out / "new").exists()


def test_edits_to_the_shared_files_stay(done, out):
    path = out / "dataset_description.json"
    write_json(path, read_json(path) | {"License": "CC0"})
    (out / "README").write_text("Mine.")
    done("--overwrite")
    assert (read_json(path)["License"], (out / "README").read_text()) == ("CC0", "Mine.")


@pytest.mark.parametrize("level", ["participant", "group"])
@pytest.mark.parametrize("name", ["dataset_description.json", f"{ANAT}_dseg.json"])
def test_another_programs_derivatives_are_refused(bids, head, out, capsys, name, level):
    head.add(bids, "sub-01")
    write_json(out / name, {"GeneratedBy": [{"Name": "fMRIPrep"}]})
    before = set(out.rglob("*")), snapshot(out)
    assert app(bids, out, "--overwrite", level=level) == 73
    assert "mrfseg did not write" in capsys.readouterr().err
    assert (set(out.rglob("*")), snapshot(out)) == before


def test_loose_files_of_another_program_are_refused(files, head, out):
    save(out / "dseg.nii.gz", head.truth, head.affine)
    with pytest.raises(OutputError, match="not written by mrfseg"):
        segment(*files, output_dir=out, overwrite=True)
    np.testing.assert_array_equal(load(out / "dseg.nii.gz"), head.truth)


def test_loose_files_are_skipped_and_never_replace_their_input(files, out):
    first = segment(*files, output_dir=out)
    assert (first.skipped, segment(*files, output_dir=out).skipped) == (False, True)
    with pytest.raises(OutputError, match="would replace the input"):
        segment(first.preproc["PDw"], output_dir=out)
    with pytest.raises(OutputError, match="fewer channels"):
        segment(files[0], output_dir=out)
    assert not segment(files[0], output_dir=out, overwrite=True).skipped
    assert not first.preproc["T2w"].exists()


def test_a_folders_failure_ends_with_a_result_of_its_images(bids, head, out, tmp_path):
    head.add(bids, "sub-01_ses-1_acq-x")
    (bids / "sub-02").symlink_to(tmp_path / "unbound/sub-02")
    assert app(bids, out, "--contrasts", "T1w", "PDw", "T2w", "--no-reports") == 1
    assert len(list(out.rglob("*_failure.json"))) == 2
    head.add(tmp_path / "unbound", "sub-02_ses-1")
    assert app(bids, out, "--no-reports") == 0
    assert not list(out.rglob("*_failure.json"))


def test_another_scans_result_leaves_a_failure_standing(bids, head, out):
    head.add(bids, "sub-01_acq-x", "sub-01")[0].write_bytes(b"")
    assert app(bids, out, "--no-reports") == 1
    assert [path.name for path in out.rglob("*_failure.json")] == ["sub-01_failure.json"]


def test_group_warns_of_results_that_were_not_made_alike(done, bids, out, capsys):
    (bids / f"{ANAT}_T1w.nii").touch()
    assert app(bids, out, level="group") == 0
    *lines, last = capsys.readouterr().err.splitlines()
    assert all(line.startswith("Wrote") for line in lines)
    assert last == f"Open the report: {out / 'group_report.html'}"
    sidecar = out / f"{ANAT}_dseg.json"
    write_json(sidecar, read_json(sidecar) | {"Software": {"mrfseg": "0.0.1"}})
    assert app(bids, out, level="group") == 0
    assert "1 from PDw + T2w by pv of mrfseg 0.0.1, with lesions; 1 " in capsys.readouterr().err
