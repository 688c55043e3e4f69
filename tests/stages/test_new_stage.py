"""A new stage is a module and a line in the registry. A copy of the package gets ``toy.py``."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tools import BIN, load, read_json, validation_errors, write_json

import mrfseg_bids
from mrfseg_bids.engine.kernels.folders import destination

ANAT = "out/sub-01/anat/sub-01"


@pytest.fixture(scope="module")
def study(head, tmp_path_factory):
    """A folder with the changed package, and a dataset in which only sub-01 got the toy."""
    root = tmp_path_factory.mktemp("toy")
    stages = root / "source/mrfseg_bids/stages"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mrfseg_bids.__file__).parent, stages.parent, ignore=ignored)
    shutil.copy(Path(__file__).with_name("toy.py"), stages)
    registry = (stages / "registry.py").read_text()
    (stages / "registry.py").write_text(registry.replace("\n)\n", '\n    "toy",\n)\n', 1))
    write_json(root / "bids/dataset_description.json", {"Name": "toy", "BIDSVersion": "1.10.0"})
    head.add(root / "bids", "sub-01", "sub-02")
    app(root, "participant", "--participant-label", "01", "--toy")
    app(root, "participant", "--participant-label", "02", "--no-reports")
    return root


def run(root, *words):
    changes = {"PYTHONPATH": str(root / "source"), "NUMBA_CACHE_DIR": str(destination())}
    done = subprocess.run(words, cwd=root, env=os.environ | changes, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def app(root, *words):
    return run(root, BIN / "mrfseg", "bids", "out", *words, "--nprocs", "1")


def python(root, code):
    """The JSON that the last line of some code prints."""
    return json.loads(run(root, sys.executable, "-c", f"import json\n{code}").splitlines()[-1])


@pytest.fixture(scope="module")
def voxels(study):
    return np.isin(load(study / f"{ANAT}_desc-aseg_dseg.nii.gz"), (10, 49))


def test_its_files_are_written_after_the_stage_that_it_needs(study, head, voxels):
    assert voxels.sum() > 100
    np.testing.assert_array_equal(load(study / f"{ANAT}_desc-thalami_T2w.nii.gz"), head.t2 * voxels)
    assert read_json(study / f"{ANAT}_desc-thalami_PDw.json")["Description"] == "Toy."
    assert (study / f"{ANAT}_toy.tsv").read_text().split() == ["voxels", str(voxels.sum())]
    assert not list(study.glob("out/sub-02/anat/*t[ho][ay]*"))
    assert not validation_errors(study / "out")


def test_it_reaches_the_sidecar(study, voxels):
    own, other = (read_json(study / f"out/sub-0{n}/anat/sub-0{n}_dseg.json") for n in (1, 2))
    assert (own["ToyVoxels"], other["ToyVoxels"]) == (voxels.sum(), None)
    assert own["Parameters"]["toy"] is own["Parameters"]["regions"] is True
    assert {"sub-01_toy.tsv", "sub-01_desc-thalami_T2w.json"} <= own["Outputs"].keys()
    assert "toy" in [flag["Code"] for flag in own["Quality"]["Flags"]]


def test_it_reaches_the_groups_table_and_the_paragraph_of_methods(study, voxels):
    app(study, "group")
    table = pd.read_csv(study / "out/group_volumes.tsv", sep="\t")
    assert table.toy_voxels.fillna(-1).tolist() == [voxels.sum(), -1]
    assert read_json(study / "out/group_volumes.json")["toy_voxels"] == {"Description": "Voxels"}
    page = (study / "out/sub-01.html").read_text()
    assert "It was a toy" in page and "A reference to the toy." in page


def test_it_reaches_the_result_and_the_traits(study, voxels):
    code = """
import os
from mrfseg_bids import segment
from mrfseg_bids.interfaces import MRFSegment
pd, t2 = (f"bids/sub-01/anat/sub-01_{name}.nii.gz" for name in ("PDw", "T2w"))
node = MRFSegment(pd_file=pd, t2_file=t2, toy=True).run(cwd=os.path.abspath("loose")).outputs
result = segment(pd, t2, output_dir="loose", toy=True, report=False)
paths = result.thalami["T2w"], result.toy_table, node.t2_thalami, node.toy_table
print(json.dumps([result.skipped, result.toy_voxels, bool(node.t1_thalami), *map(str, paths)]))
"""
    (study / "loose").mkdir()
    paths = [str(study / "loose" / name) for name in ("desc-thalami_T2w.nii.gz", "toy.tsv")]
    assert python(study, code) == [True, voxels.sum(), False, *paths, *paths]


def test_it_reaches_the_help_the_memory_estimate_and_the_dry_run(study):
    assert "also mask the thalami" in run(study, BIN / "mrfseg-segment", "--help")
    code = """
from mrfseg_bids.workflow import init_subject_wf
flows = (init_subject_wf("bids", "out", "01", toy=toy) for toy in (False, True))
print(json.dumps([flow.get_node("sub-01").mem_gb for flow in flows]))
"""
    without, with_it = python(study, code)
    assert with_it - without == pytest.approx(7)
    first, second = app(study, "participant", "--regions", "--dry-run").split("\nsub-02: ")
    assert "--toy is left out" in first and "would delete 5 earlier files" in first
    assert "sub-01_toy.tsv" in first and "--regions is added" in second
