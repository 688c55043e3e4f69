"""``MRFSegment``, as a user's pipeline would use it."""

import copy
import doctest
import re
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import DataSink, Function, MapNode, Node, Workflow
from nipype.interfaces.base import isdefined
from tools import load, read_json, save, total
from traits.api import TraitError

from mrfseg_bids import __version__
from mrfseg_bids.cli import arguments
from mrfseg_bids.core.options import METHODS
from mrfseg_bids.errors import MrfsegError
from mrfseg_bids.execution import direct, resources
from mrfseg_bids.interfaces import FAST, MemoryEstimator, MRFSegment, cache, fast, memory, segment
from mrfseg_bids.stages.registry import DECLARATIONS


@pytest.mark.parametrize("module", [segment, fast, memory, direct, resources, arguments])
def test_doctests(module, files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file, name in zip(files, ("pd.nii.gz", "t2.nii.gz"), strict=True):
        shutil.copy(file, name)
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("option", DECLARATIONS, ids=lambda option: option.name)
def test_traits_follow_the_declarations(option):
    inputs = MRFSegment().inputs
    assert getattr(inputs, option.name) == ([] if option.type is tuple else option.default)
    methods = "" if option.methods == METHODS else f" (only for {', '.join(option.methods)})"
    assert inputs.trait(option.name).desc == option.help + methods
    limits = (False, True) if option.type is bool else (option.minimum, option.maximum)
    for value in option.choices or limits:
        setattr(inputs, option.name, value)
    with pytest.raises(TraitError):
        setattr(inputs, option.name, "other" if option.minimum is None else option.minimum - 1)


def test_a_folder_of_dicom_files_gets_advice(tmp_path):
    (tmp_path / "series").mkdir()
    (tmp_path / "series/1.dcm").write_bytes(bytes(128) + b"DICM")
    with pytest.raises(MrfsegError, match="mrfseg-import"):
        MRFSegment(t2_file=tmp_path / "series").run(cwd=str(tmp_path))


def test_every_trait_is_documented():
    for spec in (MRFSegment.input_spec(), MRFSegment.output_spec()):
        assert all(spec.trait(name).desc for name in spec.copyable_trait_names())


def test_the_help_begins_with_the_images():
    names = re.findall(r"^\s+(\w+): \(", MRFSegment.help(returnhelp=True), re.MULTILINE)
    assert names[:4] == ["pd_file", "t2_file", "t1_file", "flair_file"]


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


@pytest.mark.parametrize(("interface", "trait"), [(MRFSegment, "pd_file"), (FAST, "in_files")])
def test_another_release_is_not_cached(files, monkeypatch, interface, trait):
    node = interface(**{trait: files[0]})
    before = node.inputs.get_hashval()[1]
    assert node.version == __version__ and node.inputs.get_hashval()[1] == before
    monkeypatch.setattr(cache, "__version__", "99.0.0")
    assert node.inputs.get_hashval()[1] != before


def test_a_study_keeps_each_heads_names_and_findings(files, doubted_head, out, tmp_path, caplog):
    ill = doubted_head.save(tmp_path, "ill")
    many = MapNode(MRFSegment(), ["pd_file", "t2_file", "out_prefix"], "segment")
    many.inputs.pd_file, many.inputs.t2_file = map(list, zip(files, ill, strict=True))
    many.inputs.out_prefix = ["sub-01", "sub-02"]
    sink = Node(DataSink(base_directory=str(out), parameterization=False), "sink")
    review = Node(Function(["doubts", "findings"], ["both"], both), "review")
    workflow = Workflow("study", base_dir=str(tmp_path))
    workflow.connect(many, "dseg", sink, "@dseg")
    workflow.connect(many, "probsegs", sink, "@maps")
    workflow.connect([(many, review, [("needs_review", "doubts"), ("findings", "findings")])])
    nodes = {node.name: node for node in workflow.run().nodes}

    ends = "dseg", *(f"label-{name}_probseg" for name in ("GM", "WM", "CSF", "NB", "L"))
    expected = {f"{prefix}_{end}.nii.gz" for prefix in many.inputs.out_prefix for end in ends}
    assert {path.name for path in out.iterdir()} == expected
    doubts, (none, found) = nodes["review"].result.outputs.both
    assert doubts == [False, True] and none == []
    [mass] = (finding for finding in found if finding["code"] == "mass")
    assert mass["level"] == "warning" and f"{ill[0]}: {mass['message']}" in caplog.messages


def both(doubts, findings):
    return doubts, findings


def test_the_list_of_maps_is_in_the_order_of_the_labels(files, tmp_path):
    outputs = MRFSegment(pd_file=files[0], t2_file=files[1]).run(cwd=str(tmp_path)).outputs
    assert outputs.probsegs == [outputs.gm, outputs.wm, outputs.csf, outputs.nb, outputs.lesion]


def test_the_estimator_gives_multiproc_the_largest_need(files, tmp_path):
    def planned(node, **inputs):
        node.inputs.trait_set(**inputs)
        node.ram_estimator = MemoryEstimator()
        return node.mem_gb_runtime

    large = save(tmp_path / "large.nii.gz", np.zeros((256, 256, 256), np.uint8), np.eye(4))
    small = planned(Node(MRFSegment(), "one"), pd_file=files[0])
    largest = planned(MapNode(MRFSegment(), "pd_file", "many"), pd_file=[files[0], large])
    assert 0.3 < small < 1 < largest < 4
    assert planned(Node(FAST(), "fast"), in_files=large) == largest
    warped = {"pd_file": files[0], "output_spaces": "MNI152NLin2009aSym"}
    assert planned(Node(MRFSegment(), "one"), **warped) > small


def test_single_echo_with_a_mask(files, result, tmp_path):
    interface = MRFSegment(pd_file=files[0], mask_file=result.brain_mask)
    outputs = interface.run(cwd=str(tmp_path)).outputs
    assert not isdefined(outputs.t2_preproc)
    assert (load(outputs.brain_mask) <= load(result.brain_mask)).all()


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
