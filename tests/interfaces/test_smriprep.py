"""sMRIPrep, which was written for FSL, takes our ``FAST`` and our derivatives."""

import os
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from tools import NO_NETWORK, app, dice, load, read_json, save

from mrfseg_bids.simulation.head import simulate_head

# In a process of its own, as sMRIPrep changes Nipype's settings. The mask and the corrected image
# are given, since they would need ANTs; the pictures would need TemplateFlow.
ANAT_FIT = """
import sys
from unittest.mock import patch

from mrfseg_bids.interfaces import FAST

from niworkflows.utils.spaces import Reference, SpatialReferences
from smriprep.workflows import anatomical

bids, out, t1w, mask = sys.argv[1:]
with patch.object(anatomical, "FAST", FAST):
    workflow = anatomical.init_anat_fit_wf(
        bids_root=bids, output_dir=out, t1w=[t1w], t2w=[], omp_nthreads=1,
        freesurfer=False, hires=False, longitudinal=False, msm_sulc=False,
        skull_strip_mode="skip", skull_strip_template=Reference("OASIS30ANTs"),
        spaces=SpatialReferences(checkpoint=True),
        precomputed={"t1w_preproc": t1w, "t1w_mask": mask},
    )
workflow.remove_nodes([workflow.get_node("anat_reports_wf")])
workflow.inputs.inputnode.t1w = [t1w]
workflow.base_dir = "work"
workflow.run()
"""
COLLECT = """
import json, sys
from smriprep.utils.bids import collect_derivatives
json.dump(collect_derivatives(sys.argv[1], "01", []), open("found.json", "w"))
"""


@pytest.fixture(scope="module")
def t1w():
    return simulate_head(3.0, contrasts=["T1w"])


@pytest.fixture
def t1w_file(bids, head, t1w):
    """The subject has a double echo too, on another grid."""
    head.add(bids, "sub-01")
    return save(bids / "sub-01/anat/sub-01_T1w.nii.gz", t1w.volume.channels[0], t1w.volume.affine)


def offline(folder, program, *words):
    (folder / "sitecustomize.py").write_text(NO_NETWORK)
    env = os.environ | {"PYTHONPATH": str(folder), "TEMPLATEFLOW_HOME": str(folder / "templates")}
    command = sys.executable, "-c", program, *words
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def assert_tissues(t1w, dseg, maps):
    """The labels and the order of the maps are those of BIDS: GM, WM and CSF."""
    for label, path in enumerate(maps, 1):
        assert dice(load(dseg) == label, t1w.labels == label) > 0.7
        assert dice(load(path) > 0.5, t1w.labels == label) > 0.7


def test_its_workflow_runs_with_only_the_import_changed(bids, t1w, t1w_file, out, tmp_path):
    brain = np.isin(t1w.labels, (1, 2, 3)).astype(np.uint8)
    mask = save(tmp_path / "mask.nii.gz", brain, t1w.volume.affine)
    offline(tmp_path, ANAT_FIT, bids, out, t1w_file, mask)
    anat = out / "smriprep/sub-01/anat"
    maps = [anat / f"sub-01_label-{name}_probseg.nii.gz" for name in ("GM", "WM", "CSF")]
    assert_tissues(t1w, anat / "sub-01_dseg.nii.gz", maps)


@pytest.mark.parametrize(
    "flags",
    [["T1w"], ["T1w", "PDw", "T2w", "--regions", "--fill-lesions"]],
    ids=["alone", "with more"],
)
def test_it_finds_one_of_each_on_the_t1ws_grid(bids, t1w, t1w_file, out, tmp_path, capfd, flags):
    assert app(bids, out, "--no-reports", "--contrasts", *flags) == 0
    assert "sMRIPrep" not in capfd.readouterr().err
    offline(tmp_path, COLLECT, out)
    found = read_json(tmp_path / "found.json")
    assert len(found["t1w_tpms"]) == 3
    for path in (found["t1w_preproc"], found["t1w_mask"], found["t1w_dseg"], *found["t1w_tpms"]):
        assert nib.load(path).shape == t1w.labels.shape
        np.testing.assert_allclose(nib.load(path).affine, t1w.volume.affine, atol=1e-4)
    assert found["t1w_preproc"].endswith("sub-01_desc-preproc_T1w.nii.gz")
    assert_tissues(t1w, found["t1w_dseg"], found["t1w_tpms"])


@pytest.mark.parametrize(
    ("flags", "trap"),
    [
        ([], "will not lie on the T1w's grid"),
        (["--contrasts", "T1w", "--parcels"], "two label"),
        (["--contrasts", "T1w", "--longitudinal"], "two label images after --longitudinal"),
    ],
)
def test_a_folder_that_would_mislead_it_is_named(bids, t1w_file, out, capfd, flags, trap):
    assert app(bids, out, "--no-reports", *flags) == 0
    assert trap in capfd.readouterr().err
    assert "sMRIPrep" in (out / "README").read_text()
