"""What release 0.2.0 stored still opens, and today's outputs hold all that it wrote.

The archive is from ``make_stored_v2.sh`` at commit fc2dd46, and must never be made again. The
dataset ``visits`` has two that were fitted together, and ``channels`` four contrasts, two of them
moved. ``loose`` is from two of those, with a mask and a trained model. All have regions.
"""

import json

import numpy as np
import pytest
from release.archives import (
    check_columns_and_labels,
    check_grids_and_types,
    check_names_and_keys,
    pairs,
    redrawn_page,
    unpack,
)
from tools import app, read_json

from mrfseg_bids import __version__, segment
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.training.model import load_model
from mrfseg_bids.workflow import init_subject_wf

ARCHIVE = "stored-v2.tar.xz"
FLAGS = {
    "visits": ("--longitudinal", "--regions"),
    "channels": ("--regions", "--contrasts", "PDw", "T2w", "T1w", "FLAIR"),
}
SCAN = "channels/sub-01/anat/sub-01"
MASK = "channels/derivatives/mrfseg/sub-01/anat/sub-01_desc-brain_mask.nii.gz"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The stored results stay as they are. Today's go beside them."""
    return unpack(ARCHIVE, tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def loose(study):
    return segment(
        t2=study / f"{SCAN}_T2w.nii.gz",
        flair=study / f"{SCAN}_FLAIR.nii.gz",
        mask=study / MASK,
        model=study / "model.json",
        output_dir=study / "new",
        threads=1,
        **read_json(study / "loose/dseg.json")["Parameters"],
    )


@pytest.fixture(scope="module", params=[*FLAGS, "loose"])
def runs(request, study):
    """The folder of a stored run, and that of the same run today."""
    if request.param == "loose":
        return study / "loose", request.getfixturevalue("loose").dseg.parent
    bids = study / request.param
    old, new = bids / "derivatives/mrfseg", bids / "derivatives/mrfseg-new"
    assert app(bids, new, *FLAGS[request.param]) == app(bids, new, level="group") == 0
    return old, new


@pytest.mark.parametrize("dataset", FLAGS)
def test_reports_and_group_tables_come_from_stored_results(dataset, tmp_path):
    page = redrawn_page(unpack(ARCHIVE, tmp_path) / dataset)
    assert "data:image/" in page and "thalamus" in page.lower()


@pytest.mark.parametrize(("dataset", "scans"), [("visits", 2), ("channels", 1)])
def test_a_stored_result_stands_for_no_later_version(study, dataset, scans, capfd):
    bids = study / dataset
    assert app(bids, bids / "derivatives/mrfseg", *FLAGS[dataset], "--dry-run") == 0
    said = capfd.readouterr().out
    skipped = said.count("would skip") if __version__ == "0.2.0" else 0
    assert said.count("would segment") + skipped == scans


def test_a_new_run_has_every_name_and_key(runs):
    check_names_and_keys(runs)


def test_a_new_run_has_every_column_and_label(runs):
    check_columns_and_labels(runs)


def test_a_new_run_has_the_same_grids_and_types(runs):
    check_grids_and_types(runs)


def test_a_new_run_measures_much_the_same(runs):
    for paths in pairs(runs, "*dseg.json"):
        before, now = map(read_json, paths)
        assert before["Parameters"].items() <= now["Parameters"].items()
        for key in ("Contrasts", "EchoOrder", "Method", "Shape", "VoxelSize", "MapKind"):
            assert now[key] == before[key]
        for name in ("GM", "WM"):
            assert now["Volumes"][name] == pytest.approx(before["Volumes"][name], rel=0.1)
        for name in ("Left-Cerebral-White-Matter", "Right-Cerebral-Cortex"):
            assert now["Regions"][name] == pytest.approx(before["Regions"][name], rel=0.15)


def test_a_transform_keeps_its_form_and_direction(study, loose):
    paths = study / "loose/from-FLAIR_to-T2w_mode-image_xfm.txt", loose.transforms["FLAIR"]
    before, now = (path.read_text().splitlines() for path in paths)
    old, new = (np.array(lines.pop(3).split()[1:], float) for lines in (before, now))
    assert now == before
    np.testing.assert_allclose(new[:9], old[:9], atol=0.02)
    np.testing.assert_allclose(new[9:], old[9:], atol=1)


def test_the_stored_model_opens_whole(study):
    stored = json.loads((study / "model.json").read_text())
    model = load_model(study / "model.json")
    assert list(model.contrasts) == stored["Contrasts"] == ["T2w", "FLAIR"]
    assert {t.abbreviation: len(points) for t, points in model.points.items()} == {
        entry["Abbreviation"]: len(entry["Points"]) for entry in stored["Classes"]
    }


def test_the_result_names_its_files_and_volumes(study, loose):
    stored = read_json(study / "loose/dseg.json")
    assert loose.probseg.keys() == loose.volumes_ml.keys() == {"GM", "WM", "CSF", "NB", "L"}
    assert loose.preproc.keys() == loose.biasfield.keys() == {"T2w", "FLAIR"}
    assert loose.transforms.keys() == {"FLAIR"}
    assert loose.regions_ml.keys() >= stored["Regions"].keys()
    assert loose.regions.name == "desc-aseg_dseg.nii.gz"
    assert loose.regions_table.name == "desc-aseg_dseg.tsv"


def test_a_finding_has_a_code_a_level_and_a_message(study, out):
    result = segment(t2=study / f"{SCAN}_T2w.nii.gz", output_dir=out, report=False, threads=1)
    [finding] = [each for each in result.findings if each.code == "single_echo"]
    assert finding.level == "note" and finding.message in result.warnings


def test_names_of_the_nodes_of_visits(study, out):
    workflow = init_subject_wf(study / "visits", out, "01", longitudinal=True, regions=True)
    assert workflow.name == "sub-01_wf"
    assert set(workflow.list_node_names()) >= {"sub-01_ses-1", "sub-01_ses-2"}
    outputs = workflow.get_node("sub-01_ses-2").outputs.trait_get()
    assert outputs.keys() >= MRFSegment.output_spec().trait_get().keys()
