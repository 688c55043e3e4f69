"""The subject's workflow, inside a user's pipeline."""

import numpy as np
import pytest
from nipype import Function, Node, Workflow
from tools import load, total, validation_errors

from mrfseg_bids.errors import MrfsegError
from mrfseg_bids.workflow import init_subject_wf


def test_subject_workflow(bids, head, result, labels, out, tmp_path):
    head.add(bids, "sub-01_run-1", "sub-01_run-2", "sub-01_run-3", "sub-02")
    subject = init_subject_wf(bids, out, "01", bids_filters={"run": [1, 2]}, omp_nthreads=2)
    assert subject.list_node_names() == ["gather", "outputnode", "sub-01_run-1", "sub-01_run-2"]
    assert subject.get_node("sub-01_run-1").n_procs == 2
    count = Node(Function(["path"], ["total"], total), "count")
    workflow = Workflow("study", base_dir=str(tmp_path))
    workflow.connect(subject, "sub-01_run-2.gm", count, "path")
    nodes = {node.name: node for node in workflow.run().nodes}
    assert nodes["count"].result.outputs.total * 0.064 == pytest.approx(
        result.volumes_ml["GM"], 1e-4
    )
    np.testing.assert_array_equal(load(out / "sub-01/anat/sub-01_run-1_dseg.nii.gz"), labels)
    assert validation_errors(out) == []


def test_subject_workflow_raises_for_a_bad_scan(bids, head, out, tmp_path):
    head.add(bids, "sub-01")[0].write_bytes(b"")
    workflow = init_subject_wf(bids, out, "sub-01")
    workflow.base_dir = str(tmp_path)
    workflow.config["execution"]["crashdump_dir"] = str(tmp_path)
    with pytest.raises(RuntimeError, match=r"PDw\.nii\.gz is empty"):
        workflow.run()


def hand_on(scans, gm, t2, doubts):
    return scans, gm, t2, doubts


def through_outputnode(subject, folder):
    reader = Node(Function(["scans", "gm", "t2", "doubts"], ["got"], hand_on), "reader")
    names = {"scans": "scans", "gm": "gm", "t2_preproc": "t2", "needs_review": "doubts"}
    workflow = Workflow("study", base_dir=str(folder))
    for output, name in names.items():
        workflow.connect(subject, f"outputnode.{output}", reader, name)
    return next(node for node in workflow.run().nodes if node.name == "reader").result.outputs.got


def test_the_outputnode_of_one_scan_has_its_values(bids, head, out, tmp_path):
    head.add(bids, "sub-01")
    start = f"{out}/sub-01/anat/sub-01"
    expected = (
        "sub-01",
        f"{start}_label-GM_probseg.nii.gz",
        f"{start}_desc-preproc_T2w.nii.gz",
        False,
    )
    assert tuple(through_outputnode(init_subject_wf(bids, out, "01"), tmp_path)) == expected


@pytest.mark.parametrize("longitudinal", [False, True])
def test_the_outputnode_of_several_scans_has_lists(bids, head, out, tmp_path, longitudinal):
    stems = ["sub-01_ses-1", "sub-01_ses-2"]
    head.add(bids, *stems)
    subject = init_subject_wf(bids, out, "01", longitudinal=longitudinal, reports=False)
    scans, gm, _, doubts = through_outputnode(subject, tmp_path)
    assert scans == stems and doubts == [False, False]
    assert gm == [f"{out}/sub-01/{s[-5:]}/anat/{s}_label-GM_probseg.nii.gz" for s in stems]


def test_a_scan_that_lacks_an_output_keeps_its_place(bids, head, out, tmp_path):
    head.add(bids, "sub-01_ses-1")[1].unlink()
    head.add(bids, "sub-01_ses-2")
    _, _, (none, t2), _ = through_outputnode(init_subject_wf(bids, out, "01"), tmp_path)
    assert not none and t2.endswith("sub-01_ses-2_desc-preproc_T2w.nii.gz")


def test_a_misspelt_option_is_named(bids, out):
    with pytest.raises(MrfsegError, match="did you mean 'longitudinal'"):
        init_subject_wf(bids, out, "01", longitudinl=True)
