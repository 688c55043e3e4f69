"""What a later visit gets with ``--longitudinal``, from simulated scans to the files."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage
from tools import (
    app,
    copy_study,
    dice,
    load,
    read_json,
    reorient,
    save,
    validation_errors,
    write_json,
)

from mrfseg_bids.core.comparison import STATUSES
from mrfseg_bids.report.figures import lesion_changes
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.visits import simulate_visits
from mrfseg_bids.workflow import init_subject_wf

FLAGS = ("--longitudinal", "--skip-bids-validation")
CHANGE, TRANSFORM = "seg-lesionchange_dseg", "from-ses1_to-ses2_mode-image_xfm.txt"
#: The order and the directions of each visit's axes.
STORED = [((1, 2, 0), (1, -1, 1)), ((2, 0, 1), (-1, -1, 1))]


def of_visit(root, session, name):
    return root / f"sub-01/ses-{session}/anat/sub-01_ses-{session}_{name}"


def table(out, session, name="lesions.tsv"):
    return pd.read_csv(of_visit(out, session, name), sep="\t")


def since_before(out):
    return sorted(path.name for path in out.rglob("*") if re.search("lesionchange|xfm", path.name))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A patient whose visits are oblique, each in its own way, and stored along other axes."""
    root = tmp_path_factory.mktemp("history")
    later = {"growth": (1, 2.5, 0.3, 0), "new_plaques": (1.0, 0.6)}
    for n, [scan] in enumerate(simulate_visits(2, 3.0, plaques=15, later=later, noise=0.015), 1):
        affine = random_motion(20, 8, n) @ scan.volume.affine
        for name, image in zip(scan.volume.contrasts, scan.volume.channels, strict=True):
            path = of_visit(root / "bids", n, f"{name}.nii.gz")
            save(path, *reorient(image, affine, *STORED[n - 1]))
    write_json(root / "bids/dataset_description.json", {"Name": "test", "BIDSVersion": "1.10.0"})
    assert app(root / "bids", root / "out", *FLAGS) == 0
    return root


@pytest.fixture
def again(study, bids, out, capfd):
    """A copy of the study; returns a function that runs the app on it."""
    copy_study(study, bids, out)

    def run(*flags, level="participant"):
        capfd.readouterr()
        assert app(bids, out, *flags, level=level) == 0
        return "".join(capfd.readouterr())

    return run


def test_the_group_counts_the_rows_of_every_status(again, out):
    first, later = table(out, 1), table(out, 2)
    assert first.lesion_id.notna().all() and first[["status", "change_ml"]].isna().all(axis=None)
    assert set(later.status.dropna()) == set(STATUSES)
    assert set(later.lesion_id[later.status == "enlarging"]) <= set(first.lesion_id)
    gone = later[later.status == "resolved"]
    assert gone.side.notna().all() and gone.place.notna().all()
    again(level="group")
    [step] = pd.read_csv(out / "group_change.tsv", sep="\t").to_dict("records")
    for status, rows in later.groupby("status"):
        ml = -rows.change_ml if status == "resolved" else rows.volume_ml
        assert step[f"{status}_lesion_count"] == len(rows)
        assert step[f"{status}_lesion_ml"] == pytest.approx(ml.sum())
    counts = pd.read_csv(out / "group_volumes.tsv", sep="\t").lesion_count
    assert list(counts) == [len(first), len(later) - len(gone)]


def test_the_image_of_statuses_lies_on_the_later_visits_lesions(study):
    out = study / "out"
    image, tissues = (nib.load(of_visit(out, 2, f"{name}.nii.gz")) for name in (CHANGE, "dseg"))
    assert image.header.binaryblock == tissues.header.binaryblock
    statuses, rows = np.asarray(image.dataobj), table(out, 2)
    assert (np.asarray(tissues.dataobj)[(statuses > 0) & (statuses < 5)] == 7).all()
    for label, status in table(out, 2, f"{CHANGE}.tsv")[["index", "name"]].to_numpy():
        own = rows[rows.status == status]
        places = apply_affine(image.affine, np.argwhere(statuses == label))
        centres = own[["x", "y", "z"]].to_numpy()
        if status == "resolved":
            assert np.linalg.norm(places - centres[0], axis=1).min() < 3
        else:
            middle = np.average(centres, axis=0, weights=own.volume_ml)
            assert places.mean(axis=0) == pytest.approx(middle, abs=0.1)


def test_the_dataset_is_valid_and_pybids_gives_the_image_its_own_labels(study):
    from bids import BIDSLayout

    layout = BIDSLayout(study / "out", validate=False, is_derivative=True)
    [image] = layout.get(segmentation="lesionchange", extension=".nii.gz", return_type="file")
    assert tuple(label["Name"] for label in layout.get_metadata(image)["Labels"]) == STATUSES
    assert layout.get(suffix="xfm", to="ses2")[0].entities["session"] == "2"
    assert validation_errors(study / "out") == []


def test_ants_brings_the_earlier_visit_onto_the_later(study):
    import ants

    def moved(root, name):
        fixed, moving = (ants.image_read(str(of_visit(study / root, n, name))) for n in (2, 1))
        transform = str(of_visit(study / "out", 2, TRANSFORM))
        return fixed.numpy(), ants.apply_transforms(fixed, moving, [transform]).numpy()

    assert dice(*(one > 0.5 for one in moved("out", "desc-brain_mask.nii.gz"))) > 0.97
    later, earlier = (ndimage.gaussian_filter(one, 1) for one in moved("bids", "T2w.nii.gz"))
    brain = load(of_visit(study / "out", 2, "desc-brain_mask.nii.gz")) > 0
    assert np.corrcoef(later[brain], earlier[brain])[0, 1] > 0.95


def shown(out):
    page = (out / "sub-01.html").read_text()
    return re.findall(r"<b>ID (\d+), (\w+):</b> ([\d.]+) ml", page), page


def test_the_report_shows_the_largest_and_is_drawn_again_alike(again, out, monkeypatch):
    rows = table(out, 2).query("status in ('new', 'enlarging')")
    expected = [(str(r.lesion_id), r.status, f"{r.volume_ml:.3f}") for r in rows.itertuples()]
    lesions, page = shown(out)
    assert lesions == expected and "left out, and listed" not in page
    assert "Where visits had a contrast in common, lesion change was decided" in page
    monkeypatch.setattr(lesion_changes, "MOST", 1)
    again("--reports-only")
    lesions, redrawn = shown(out)
    assert lesions == expected[:1] and f"{len(expected) - 1} more are left out" in redrawn
    crops = [re.findall(r'src="([^"]+)" alt="Axial slice of lesion', p) for p in (page, redrawn)]
    assert crops[0][:2] == crops[1] and len(crops[0]) == 2 * len(expected)


def test_only_the_later_visit_names_the_files_in_its_node(again, bids, out, tmp_path):
    workflow = init_subject_wf(bids, out, "01", longitudinal=True)
    workflow.base_dir = tmp_path
    nodes = {node.name: node.result.outputs for node in workflow.run().nodes}
    for trait, name in {
        "lesion_change": f"{CHANGE}.nii.gz",
        "lesion_change_table": f"{CHANGE}.tsv",
        "visit_transform": TRANSFORM,
    }.items():
        assert getattr(nodes["sub-01_ses-2"], trait) == str(of_visit(out, 2, name))
        assert not getattr(nodes["sub-01_ses-1"], trait)


def test_a_run_apart_warns_and_deletes_them(again, out):
    names = since_before(out)
    assert len(names) == 5 and "would delete" not in again(*FLAGS, "--dry-run", "--overwrite")
    said = again("--dry-run")
    assert "would delete 5 earlier files" in said and all(name in said for name in names)
    again("--no-reports")
    assert since_before(out) == [] and "status" not in table(out, 2)


def test_they_go_to_the_other_visit_when_dates_turn_the_order(again, bids, out):
    names = since_before(out)
    (bids / "sub-01/sub-01_sessions.tsv").write_text("session_id\tage\nses-1\t41\nses-2\t40\n")
    assert "would delete 5 earlier files" in again(*FLAGS, "--dry-run")
    again(*FLAGS, "--no-reports")
    turned = (n.replace("ses-2", "ses-1").replace("ses1_to-ses2", "ses2_to-ses1") for n in names)
    assert since_before(out) == sorted(turned)


def test_a_joint_result_that_never_had_them_is_not_complete(again, out):
    assert "would segment" not in again(*FLAGS, "--dry-run")
    sidecar = read_json(path := of_visit(out, 2, "dseg.json"))
    for name in since_before(out):
        del sidecar["Outputs"][name], sidecar["Checksums"][name]
        path.with_name(name).unlink()
    write_json(path, sidecar)
    assert again(*FLAGS, "--dry-run").count("would segment") == 2


def test_without_lesions_there_is_only_the_transform(bids, head, out):
    head.add(bids, "sub-01_ses-1", "sub-01_ses-2")
    assert app(bids, out, *FLAGS, "--no-lesions") == 0
    assert since_before(out) == [f"sub-01_ses-2_{TRANSFORM}"]


def test_the_transform_passes_over_a_visit_that_is_left_out(bids, head, other_head, out):
    head.add(bids, "sub-01_ses-1", "sub-01_ses-3", "sub-01_ses-4")
    other_head.add(bids, "sub-01_ses-2")
    assert app(bids, out, *FLAGS, "--no-reports") == 0
    assert [name for name in since_before(out) if "xfm" in name] == [
        "sub-01_ses-3_from-ses1_to-ses3_mode-image_xfm.txt",
        "sub-01_ses-4_from-ses3_to-ses4_mode-image_xfm.txt",
    ]
    assert "status" not in table(out, 2) and "status" in table(out, 3)
