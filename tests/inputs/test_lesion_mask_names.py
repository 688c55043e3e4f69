"""Which file of ``--lesion-masks`` belongs to which scan."""

import pytest

from mrfseg_bids.errors import InputError, UsageError
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.lesion_masks import Scans

END = "_label-lesion_roi.nii.gz"


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def scans(bids, stems, masks, sessions=()):
    for stem in stems:
        folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
        touch(bids.joinpath(*folders, "anat", f"{stem}_T2w.nii.gz"))
    for mask in masks:
        touch(bids.parent / "masks" / (mask if ".nii" in mask else f"{mask}{END}"))
    dataset = Dataset(bids)
    groups = dataset.find((), sessions)
    found = Scans(dataset, groups, bids.parent / "masks")
    return {group.stem: found.of(group) for group in groups}


@pytest.mark.parametrize(
    ("stem", "right", "others"),
    [
        ("sub-1", "sub-1", ["sub-10", "sub-1_space-MNI152NLin2009aSym", "old/sub-1"]),
        ("sub-1_run-2", "sub-1", ["sub-1_label-L_mask.nii", "sub-1_run-2_label-lesion_mask.nii"]),
        ("sub-1", "sub-1/anat/sub-1_T2w", []),
        ("sub-1_ses-a", "sub-1_desc-manual", ["sub-1_ses-b"]),
        ("sub-1_ses-a", "sub-1/ses-a/anat/sub-1", ["sub-1/ses-b/anat/sub-1"]),
        ("sub-1_acq-x_run-2", "sub-1_run-2_space-T2w", ["sub-1", "sub-1_acq-x_run-1"]),
    ],
)
def test_the_mask_with_the_most_of_a_scans_entities_is_its_own(bids, stem, right, others):
    scan = scans(bids, [stem], [right, *others])[stem]
    assert scan.lesion_mask == bids.parent / f"masks/{right}{END}" and not scan.findings


@pytest.mark.parametrize(
    "name",
    [
        "label-L_mask.nii.gz",
        "label-lesion_mask.nii",
        "label-Lesion_roi.nii",
        "desc-lesion_mask.nii.gz",
        "space-individual_label-L_desc-manual_mask.nii.gz",
        "space-MNI152NLin2009aSym_res-2_label-L_desc-T1lesion_mask.nii.gz",
    ],
)
def test_the_names_of_bids_are_read_and_other_masks_are_not(bids, name):
    others = ["desc-brain_mask", "label-GM_mask", "label-LV_mask", "hemi-L_mask", "label-L_probseg"]
    scan = scans(bids, ["sub-1"], [f"sub-1_{name}", *(f"sub-1_{n}.nii.gz" for n in others)])
    assert scan["sub-1"].lesion_mask.name == f"sub-1_{name}"


def test_a_scan_without_a_mask_is_named(bids, caplog):
    bare = scans(bids, ["sub-1", "sub-2"], ["sub-1"])["sub-2"]
    assert bare.lesion_mask is None and f"has no sub-2{END}" in bare.findings[0].message
    assert "no lesion mask for 1 of 2 scan(s)" in caplog.text


def test_a_mask_of_two_runs_gets_a_warning(bids):
    for scan in scans(bids, ["sub-1_run-1", "sub-1_run-2"], ["sub-1"]).values():
        assert [(f.code, f.level) for f in scan.findings] == [("lesion_mask_shared", "warning")]


@pytest.mark.parametrize(
    ("masks", "kind", "cause"),
    [
        (["sub-1"], InputError, "names no session, and sub-1 has 2"),
        (["sub-1_ses-a", "sub-1/sub-1_ses-a"], InputError, "equally good"),
        (["patient1"], UsageError, "holds no lesion mask"),
        ([], UsageError, "is not a folder"),
    ],
)
def test_what_leaves_a_scans_mask_open_is_refused(bids, masks, kind, cause):
    with pytest.raises(kind, match=cause):
        scans(bids, ["sub-1_ses-a", "sub-1_ses-b"], masks, sessions=["a"])
