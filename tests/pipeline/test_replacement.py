"""A run says why it redoes a finished scan, and names the files that it deletes."""

import logging
import re
import shutil

import pytest
from tools import app, save, snapshot

from mrfseg_bids import segment
from mrfseg_bids.cli import simulate, train
from mrfseg_bids.core.spaces import TEMPLATE

CHANNELS = ("--contrasts", "T2w", "T1w")
SPACES = ("--output-spaces", f"{TEMPLATE}:res-2")
ALL = (*CHANNELS, "--parcels", "--fill-lesions", *SPACES)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A patient whose T1w has moved, segmented with every stage."""
    root = tmp_path_factory.mktemp("replacement")
    words = "--voxel-size 5 --plaques 15 --move 5 5 --contrasts PDw T2w T1w"
    assert simulate.main([str(root / "bids"), *words.split()]) == 0
    assert app(root / "bids", root / "out", *ALL) == 0
    return root


@pytest.fixture
def again(study, out, capsys):
    """Copy the result, and return a function that runs the app on it and gives all that it said."""
    shutil.copytree(study / "out", out)

    def run(*flags):
        capsys.readouterr()
        assert app(study / "bids", out, *flags) == 0
        return "".join(capsys.readouterr())

    return run


def named(said, verb):
    found = re.search(rf"{verb} (\d+) earlier files? that this run does not write: (.*)\.\n", said)
    names = set(found[2].split(", "))
    assert len(names) == int(found[1])
    return names


def files(out):
    return {name.rpartition("/")[2] for name in snapshot(out)}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (CHANNELS, "--regions, --parcels, --fill-lesions and --output-spaces are left out"),
        ((*CHANNELS, "--regions", "--no-reports"), "--parcels, --fill-lesions and"),
        ((*CHANNELS, "--no-lesions", "--no-align"), "--no-align and --no-lesions are changed"),
        ((*CHANNELS, "--method", "as", "--iterations", 2), "--method"),
        (("--contrasts", "PDw", "T1w", "--fill-lesions", *SPACES), "--contrasts is changed"),
        (("--contrasts", "T1w", "--fill-lesions", "--overwrite"), None),
    ],
)
def test_the_dry_run_and_the_run_name_just_the_files_that_go(again, out, flags, cause):
    before, contents = files(out), snapshot(out)
    foretold = again(*flags, "--dry-run")
    assert snapshot(out) == contents
    said = again(*flags)
    lost = before - files(out)
    assert named(foretold, "It would delete") == named(said, "warning: sub-01: Deleted") == lost
    assert said.index(f"will delete {len(lost)} earlier files of 1 scan") < said.index("Deleted")
    for text in (foretold, said):
        assert cause in text if cause else "fitted again" not in text


def test_an_added_stage_says_what_it_redoes_and_deletes_nothing(again, out):
    again(*CHANNELS)
    before = files(out)
    for flags in (("--dry-run",), ()):
        said = again(*CHANNELS, "--regions", *flags)
        assert (
            "fitted again and all its files are written anew, because --regions is added." in said
        )
        assert "elete" not in said
    assert before < files(out)


def test_a_missing_file_is_the_cause_and_a_missing_report_is_none(again, out):
    (out / "sub-01.html").unlink()
    assert "fitted again" not in again(*ALL, "--dry-run")
    (out / "sub-01/anat/sub-01_lesions.tsv").unlink()
    assert "because a file of its result is missing" in again(*ALL, "--dry-run")


def test_another_release_is_the_cause(again, out):
    sidecar = out / "sub-01/anat/sub-01_dseg.json"
    sidecar.write_text(re.sub('"mrfseg": ".*"', '"mrfseg": "0.0.9"', sidecar.read_text()))
    assert "because its result is from mrfseg 0.0.9." in again(*ALL, "--dry-run")


def test_the_map_of_a_trained_class_is_foreseen_to_stay_or_go(bids, out, head, tmp_path, capsys):
    files, labels = head.add(bids, "sub-01"), head.truth.copy()
    labels[(labels == 2) & (labels.cumsum().reshape(labels.shape) % 50 == 0)] = 9
    drawn, model = save(tmp_path / "labels.nii.gz", labels, head.affine), tmp_path / "model.json"
    words = "--pd", files[0], "--t2", files[1], "--labels", drawn, "--class", "9=X", "-o", model
    assert train.main(list(map(str, words))) == app(bids, out, "--model", model) == 0
    capsys.readouterr()
    assert app(bids, out, "--model", model, "--seed", 1, "--dry-run") == 0
    assert "delete" not in capsys.readouterr().out
    assert app(bids, out, "--dry-run") == 0
    said = capsys.readouterr().out
    assert "because its model has changed" in said
    assert named(said, "delete") == {f"sub-01_label-X_probseg.{end}" for end in ("json", "nii.gz")}


def test_segment_names_the_loose_files_that_go(study, out, caplog):
    t2 = study / "bids/sub-01/anat/sub-01_T2w.nii.gz"
    segment(t2=t2, output_dir=out, fill_lesions=True, threads=1)
    with caplog.at_level(logging.WARNING):
        segment(t2=t2, output_dir=out, report=False, threads=1)
    lost = {"desc-filled_T2w.json", "desc-filled_T2w.nii.gz", "report.html"}
    assert named(caplog.text, "Deleted") == lost
