"""``mrfseg-simulate``."""

import json
import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from mrfseg_bids.cli.simulate import main
from mrfseg_bids.simulation.head import simulate_head


def read(root, name, subject="01"):
    folder = root if name in ("PDw", "T2w") else root / "derivatives" / "reference"
    return nib.load(folder / f"sub-{subject}" / "anat" / f"sub-{subject}_{name}.nii.gz")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("simulated")
    flags = "--subjects 2 --seed 4 --voxel-size 4 4 6 --lesions 3 --tr 3000 --te 10 100"
    assert main([str(root), *flags.split()]) == 0
    return root


def test_the_files_hold_the_phantom_and_its_truth(dataset):
    phantom = simulate_head((4, 4, 6), seed=5, lesions=3, repetition_time=3, echo_times=(0.01, 0.1))
    expected = {
        "T2w": phantom.volume.channels[1],
        "dseg": phantom.labels,
        "desc-biasfield_PDw": phantom.gain,
    }
    expected |= {f"label-{t.abbreviation}_probseg": f for t, f in phantom.fractions.items()}
    for name, values in expected.items():
        np.testing.assert_array_equal(read(dataset, name, "02").get_fdata(), values)
        np.testing.assert_allclose(read(dataset, name, "02").affine, phantom.volume.affine)
    assert json.loads((dataset / "sub-02/anat/sub-02_T2w.json").read_text())["EchoTime"] == 0.1


@pytest.mark.parametrize("folder", [".", "derivatives/reference"])
def test_the_validator_finds_no_error(dataset, folder):
    command = [Path(sys.executable).with_name("bids-validator-deno"), dataset / folder]
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_users_label_map_keeps_its_grid(tmp_path):
    labels = np.random.default_rng(0).choice([0, 1, 2, 3, 6], (6, 7, 8)).astype(np.uint8)
    affine = np.array([[0, 0, -2, 5], [1, 0, 0, 6], [0, 3, 0, 7], [0, 0, 0, 1.0]])
    nib.save(nib.Nifti1Image(labels, affine), tmp_path / "labels.nii")
    flags = ["--labels", str(tmp_path / "labels.nii"), "-N0", "-I0", "-S0", "--no-scalp"]
    assert main([str(tmp_path / "out"), *flags]) == 0
    pd = read(tmp_path / "out", "PDw")
    np.testing.assert_array_equal(pd.get_fdata(), np.array([30, 1059, 823, 1363, 0, 0, 30])[labels])
    np.testing.assert_allclose(pd.affine, affine)


def test_an_earlier_simulation_is_replaced(tmp_path):
    assert main([str(tmp_path), "--voxel-size", "8"]) == 0
    assert main([str(tmp_path), "--gyrus", "3"]) == 0
    assert (read(tmp_path, "dseg").get_fdata() == 1).sum() == 3 * 256 * 16
    assert not list(tmp_path.rglob("*CSF*"))


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "Patients"}')
    assert main([str(tmp_path)]) == 73
    assert [path.name for path in tmp_path.iterdir()] == ["dataset_description.json"]


def test_an_unknown_label_is_refused(tmp_path, capsys):
    nib.save(nib.Nifti1Image(np.full((4, 4, 4), 42, np.uint8), np.eye(4)), tmp_path / "aseg.nii")
    assert main([str(tmp_path / "out"), "--labels", str(tmp_path / "aseg.nii")]) == 1
    assert "aseg.nii holds the label 42" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "flags", ["-N 50 --voxel-size 2", "--voxel-size 1 2", "--te 90 20", "--gyrus 2 --lesions 1"]
)
def test_flags_that_do_not_go_together_are_a_usage_error(tmp_path, flags):
    assert main([str(tmp_path), *flags.split()]) == 2
