"""The interface and the subject's workflow, as a user's pipeline would use them."""

import copy
import doctest
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Function, MapNode, Node, Workflow
from nipype.interfaces.base import isdefined
from tools import load, read_json, validation_errors
from traits.api import TraitError

from mrfseg_bids import interfaces
from mrfseg_bids.cli import arguments
from mrfseg_bids.errors import MrfsegError
from mrfseg_bids.execution import resources
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.stages.registry import DECLARATIONS
from mrfseg_bids.workflow import init_subject_wf


@pytest.mark.parametrize("module", [interfaces, resources, arguments])
def test_doctests(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("option", DECLARATIONS, ids=lambda option: option.name)
def test_traits_follow_the_declarations(option):
    inputs = MRFSegment().inputs
    assert getattr(inputs, option.name) == ([] if option.type is tuple else option.default)
    assert inputs.trait(option.name).desc == option.help
    limits = (False, True) if option.type is bool else (option.minimum, option.maximum)
    for value in option.choices or limits:
        setattr(inputs, option.name, value)
    with pytest.raises(TraitError):
        setattr(inputs, option.name, "other" if option.minimum is None else option.minimum - 1)


def test_a_folder_of_dicom_files_gets_advice(tmp_path):
    (tmp_path / "series").mkdir()
    (tmp_path / "series/1.dcm").write_bytes(bytes(128) + b"DICM")
    with pytest.raises(MrfsegError, match="dcm2niix"):
        MRFSegment(t2_file=tmp_path / "series").run(cwd=str(tmp_path))


def test_every_trait_is_documented():
    for spec in (MRFSegment.input_spec(), MRFSegment.output_spec()):
        assert all(spec.trait(name).desc for name in spec.copyable_trait_names())


def test_node_names_each_tissue_and_is_cached(files, labels, tmp_path):
    def run(threads=1, **inputs):
        interface = MRFSegment(pd_file=files[0], t2_file=files[1], **inputs)
        outputs = Node(interface, "segment", base_dir=str(tmp_path), n_procs=threads).run().outputs
        return outputs, Path(outputs.dseg).stat().st_mtime_ns

    outputs, made = run()
    assert Path(outputs.dseg).parent == tmp_path / "segment"
    np.testing.assert_array_equal(load(outputs.dseg), labels)
    for name, value in {"gm": 1, "wm": 2, "csf": 3, "nb": 6}.items():
        assert load(getattr(outputs, name))[labels == value].mean() > 0.6
    assert outputs.t2_biasfield.endswith("desc-biasfield_T2w.nii.gz")
    assert run(threads=2)[1] == made
    outputs, remade = run(seed=5, report=True)
    assert remade != made
    assert read_json(outputs.provenance)["Seed"] == 5
    assert Path(outputs.report).exists()


@pytest.mark.parametrize("trait", ["t1_file", "mask_file"])
@pytest.mark.parametrize("hash_method", ["timestamp", "content"])
def test_the_cache_sees_both_files_of_an_analyze_image(tmp_path, trait, hash_method):
    nib.AnalyzeImage(np.ones((2, 2, 2), np.uint8), np.eye(4)).to_filename(tmp_path / "a.hdr")
    node, many = Node(MRFSegment(), "one"), MapNode(MRFSegment(), [trait], "many")
    setattr(node.inputs, trait, tmp_path / "a.hdr")
    setattr(many.inputs, trait, [str(tmp_path / "a.hdr")])
    settings = {"hash_method": hash_method, "remove_unnecessary_outputs": False}
    node.config = many.config = {"execution": settings}

    def hashes():
        return [copy.deepcopy(one)._get_hashval()[1] for one in (node, many)]

    before = hashes()
    assert hashes() == before
    (tmp_path / "a.img").write_bytes(bytes(9))
    assert set(hashes()).isdisjoint(before)


def test_single_echo_with_a_mask(files, result, tmp_path):
    interface = MRFSegment(pd_file=files[0], mask_file=result.brain_mask)
    outputs = interface.run(cwd=str(tmp_path)).outputs
    assert not isdefined(outputs.t2_preproc)
    assert (load(outputs.brain_mask) <= load(result.brain_mask)).all()


def total(path):
    import nibabel

    return float(nibabel.load(path).get_fdata().sum())


@pytest.mark.parametrize("plugin", ["Linear", pytest.param("MultiProc", marks=pytest.mark.slow)])
def test_mapnode_after_the_parent_used_the_engine(head, files, result, tmp_path, plugin):
    """The second head is new to the parent, so a forked worker has to run the engine's threads."""
    brighter = replace(head, pd=head.pd * (2 if plugin == "Linear" else 3)).save(tmp_path)
    segment = MapNode(MRFSegment(), ["pd_file", "t2_file"], "segment", n_procs=2)
    segment.inputs.pd_file, segment.inputs.t2_file = map(list, zip(files, brighter, strict=True))
    count = MapNode(Function(["path"], ["total"], total), ["path"], "count")
    workflow = Workflow("pipeline", base_dir=str(tmp_path))
    workflow.config["execution"] = {"poll_sleep_duration": 0.05, "crashdump_dir": str(tmp_path)}
    workflow.connect(segment, "wm", count, "path")
    nodes = {node.name: node for node in workflow.run(plugin, {"n_procs": 2}).nodes}
    expected = result.volumes_ml["WM"] / 0.064
    assert nodes["count"].result.outputs.total == pytest.approx([expected] * 2, rel=0.01)


def test_subject_workflow(bids, head, result, labels, out, tmp_path):
    head.add(bids, "sub-01_run-1", "sub-01_run-2", "sub-01_run-3", "sub-02")
    subject = init_subject_wf(bids, out, "01", bids_filters={"run": [1, 2]}, omp_nthreads=2)
    assert subject.list_node_names() == ["sub-01_run-1", "sub-01_run-2"]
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
