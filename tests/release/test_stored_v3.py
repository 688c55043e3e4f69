"""What release 0.3.0 stored still opens, and today's outputs hold all that it wrote.

The archive is from ``make_stored_v3.sh`` at commit 58de3fd, and must never be made again. The
dataset ``study`` has two visits with parcels and filled lesions. ``masked`` is a T1w with a user's
lesion mask, in standard space, and ``loose`` is that scan with parcels and filled lesions.
"""

import dataclasses
import pickle

import nibabel as nib
import numpy as np
import pytest
from release.archives import (
    check_columns_and_labels,
    check_grids_and_types,
    check_names_and_keys,
    pairs,
    redrawn_page,
    rows,
    unpack,
)
from tools import app, read_json

from mrfseg_bids import segment
from mrfseg_bids.workflow import init_subject_wf

ARCHIVE = "stored-v3.tar.xz"
TEMPLATE = "MNI152NLin2009aSym"
SPACE = f"{TEMPLATE}:res-2"
T1W, MASK = "masked/sub-01/anat/sub-01_T1w.nii.gz", "masks/sub-01_label-lesion_roi.nii.gz"


def flags(study, dataset):
    if dataset == "study":
        return "--longitudinal", "--parcels", "--fill-lesions"
    return "--contrasts", "T1w", "--lesion-masks", study / "masks", "--output-spaces", SPACE


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The stored results stay as they are. Today's go beside them."""
    return unpack(ARCHIVE, tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def loose(study):
    options = read_json(study / "loose/dseg.json")["Parameters"] | {"output_spaces": SPACE}
    return segment(
        t1=study / T1W, lesion_mask=study / MASK, output_dir=study / "new", threads=1, **options
    )


@pytest.fixture(scope="module", params=["study", "masked", "loose"])
def runs(request, study):
    """The folder of a stored run, and that of the same run today."""
    if request.param == "loose":
        return study / "loose", request.getfixturevalue("loose").dseg.parent
    bids = study / request.param
    old, new = bids / "derivatives/mrfseg", bids / "derivatives/mrfseg-new"
    assert app(bids, new, *flags(study, request.param)) == app(bids, new, level="group") == 0
    return old, new


@pytest.mark.parametrize(("dataset", "shown"), [("study", "precuneus"), ("masked", TEMPLATE)])
def test_reports_and_group_files_come_from_stored_results(study, dataset, shown, tmp_path):
    page = redrawn_page(unpack(ARCHIVE, tmp_path) / dataset)
    assert "data:image/" in page and shown in page
    for stored in (study / dataset / "derivatives/mrfseg").glob("tpl-*/anat/*.nii.gz"):
        before, now = (nib.load(p).dataobj for p in (stored, tmp_path / stored.relative_to(study)))
        np.testing.assert_allclose(now, before, atol=1e-6)


def test_a_new_run_has_every_name_and_key(runs):
    check_names_and_keys(runs)


def test_a_new_run_has_every_column_and_label(runs):
    check_columns_and_labels(runs)


def test_a_new_run_has_the_same_grids_and_types(runs):
    check_grids_and_types(runs)


def test_a_new_dataset_ignores_what_the_release_did(runs):
    old, new = (
        {line for p in f.glob(".bidsignore") for line in p.read_text().split()} for f in runs
    )
    assert old <= new


def test_a_new_run_measures_much_the_same(runs):
    for paths in pairs(runs, "*dseg.json"):
        before, now = map(read_json, paths)
        if "Parameters" not in before:  # the sidecar of regions or parcels
            assert before["Labels"] == now["Labels"]
            continue
        for key in ("Contrasts", "EchoOrder", "Method", "Shape", "VoxelSize", "MapKind"):
            assert now[key] == before[key]
        for name in ("GM", "WM"):
            assert now["Volumes"][name] == pytest.approx(before["Volumes"][name], rel=0.1)
        for name in ("lh-frontal", "rh-parietal") if before["Lobes"] else ():
            assert now["Lobes"][name] == pytest.approx(before["Lobes"][name], rel=0.15)


def test_a_users_mask_gives_the_same_lesions(study, loose):
    before, now = (rows(path) for path in (study / "loose/lesions.tsv", loose.lesion_table))
    assert len(before) > 1
    for column in ("index", "volume_ml", "x", "y", "z"):
        assert [row[column] for row in now] == [row[column] for row in before]


def test_the_result_names_its_files_and_volumes(study, loose):
    stored, there = read_json(study / "loose/dseg.json"), loose.spaces[SPACE]
    assert loose.parcels.name == "seg-aparc_dseg.nii.gz"
    assert loose.parcels_table.name == "seg-aparc_dseg.tsv"
    assert loose.parcels_ml.keys() == stored["Parcels"].keys()
    assert loose.lobes_ml.keys() == stored["Lobes"].keys()
    assert loose.lesion_table.name == "lesions.tsv"
    assert {name: path.name for name, path in loose.filled.items()} == {
        "T1w": "desc-filled_T1w.nii.gz"
    }
    assert loose.anat2std_xfm.name == f"from-T1w_to-{TEMPLATE}_mode-image_xfm.nii.gz"
    assert loose.std2anat_xfm.name == f"from-{TEMPLATE}_to-T1w_mode-image_xfm.nii.gz"
    assert list(loose.spaces) == [SPACE]
    assert list(there.probseg) == ["GM", "WM", "CSF", "L"] and list(there.modulated) == ["GM", "WM"]
    start = f"space-{TEMPLATE}_res-2"
    assert there.probseg["L"].name == f"{start}_label-L_probseg.nii.gz"
    assert there.modulated["GM"].name == f"{start}_label-GM_desc-modulated_probseg.nii.gz"
    assert there.preproc["T1w"].name == f"{start}_desc-preproc_T1w.nii.gz"


def test_a_result_without_them_has_none_and_empty_dictionaries(result):
    assert result.parcels is result.parcels_table is result.regions is result.regions_table is None
    assert result.anat2std_xfm is result.std2anat_xfm is None
    assert result.filled == result.spaces == result.transforms == {}
    assert result.regions_ml == result.parcels_ml == result.lobes_ml == {}


def test_a_result_is_a_frozen_dataclass_that_pickles(loose):
    assert pickle.loads(pickle.dumps(loose)) == loose
    plain = dataclasses.asdict(loose)
    assert plain["parcels"] == loose.parcels
    assert plain["spaces"][SPACE]["probseg"] == loose.spaces[SPACE].probseg
    with pytest.raises(dataclasses.FrozenInstanceError):
        loose.dseg = None


def test_a_node_names_its_files_in_standard_space(study, tmp_path):
    workflow = init_subject_wf(
        study / "masked",
        tmp_path / "out",
        "01",
        contrasts=["T1w"],
        lesion_masks=study / "masks",
        output_spaces=[SPACE],
        fill_lesions=True,
        reports=False,
    )
    workflow.base_dir = tmp_path / "work"
    [node] = workflow.run().nodes
    outputs, start = node.result.outputs, f"sub-01_space-{TEMPLATE}_res-2"
    for trait, ending in {
        "std_gm": f"{start}_label-GM_probseg.nii.gz",
        "std_lesion": f"{start}_label-L_probseg.nii.gz",
        "std_wm_modulated": f"{start}_label-WM_desc-modulated_probseg.nii.gz",
        "std_t1_preproc": f"{start}_desc-preproc_T1w.nii.gz",
        "anat2std_xfm": f"sub-01_from-T1w_to-{TEMPLATE}_mode-image_xfm.nii.gz",
        "t1_filled": "sub-01_desc-filled_T1w.nii.gz",
        "lesion_table": "sub-01_lesions.tsv",
        "lesion": "sub-01_label-L_probseg.nii.gz",
        "volumes": "sub-01_dseg.tsv",
    }.items():
        assert getattr(outputs, trait).endswith(f"/{ending}")
    assert outputs.extra_probsegs == {"L": outputs.lesion}
    assert not outputs.pd_filled and not outputs.parcels
