"""The image, under Singularity's conditions. Needs root, or Docker; see docs/clusters.md."""

import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from ship.tools import COMPILING, ROOT, labels, run

from benchmarks.comparison.dicom_writer import classic, write
from mrfseg_bids import __version__
from mrfseg_bids.core.options import METHODS

pytestmark = pytest.mark.container

LICENCES = "Apache-2.0 AND BSD-3-Clause AND LicenseRef-CMP AND LicenseRef-ICBM152"
FOUR = "--contrasts PDw T2w T1w FLAIR"
SCAN = "sub-01/anat/sub-01"


def echoes(root):
    return "--pd", f"{root}/{SCAN}_PDw.nii.gz", "--t2", f"{root}/{SCAN}_T2w.nii.gz"


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    folder.chmod(0o777)
    return folder


@pytest.fixture
def mounts(dataset, out):
    return {"/data:ro": dataset, "/out": out}


def test_hadolint():
    assert not run("hadolint", ROOT / "Dockerfile").stdout


def test_size_and_labels(image):
    (facts,) = json.loads(run(image.engine, "image", "inspect", image.tag).stdout)
    assert facts["Size"] < 900e6
    given = facts["Config"]["Labels"]
    assert given["org.opencontainers.image.version"] == __version__
    assert given["org.opencontainers.image.licenses"] == LICENCES


def test_it_carries_the_notice(image):
    shown = image.run("/usr/share/doc/mrfseg/NOTICE", entrypoint="cat").stdout
    assert shown == (ROOT / "NOTICE").read_text()


def test_a_login_shell_finds_the_commands(image):
    assert __version__ in image.run("-lc", "mrfseg --version", entrypoint="sh").stdout


def test_no_compiler(image):
    search = "for name in cc gcc g++ clang as ld; do command -v $name; done; true"
    assert not image.run("-c", search, entrypoint="sh").stdout


def test_the_image_holds_every_kernel(image):
    """Add a run to container/kernel_runs.py. A kernel that only kernels call should be inline."""
    written = {
        ".".join((*path.relative_to(ROOT).with_suffix("").parts, name))
        for path in ROOT.glob("mrfseg_bids/**/*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE)
    }
    files = image.run("/opt/mrfseg", "-name", "*.kernel", "-printf", "%f\n", entrypoint="find")
    assert {name.rpartition("-")[0] for name in files.stdout.split()} == written


def test_both_levels(image, mounts, out, native):
    done = image.run("/data", "/out", "participant", mounts=mounts)
    assert COMPILING not in done.stderr
    for subject in ("01", "02"):
        np.testing.assert_array_equal(labels(out, subject), labels(native, subject))
        assert (out / f"sub-{subject}.html").stat().st_uid == 54321

    name = f"mrfseg:{__version__}"
    assert json.loads((out / f"{SCAN}_dseg.json").read_text())["Container"]["Name"] == name
    (generator,) = json.loads((out / "dataset_description.json").read_text())["GeneratedBy"]
    assert generator["Container"] == {"Type": "docker", "Tag": name}

    image.run("/data", "/out", "group", mounts=mounts)
    assert len((out / "group_volumes.tsv").read_text().splitlines()) == 3


def test_the_command_as_written(image, dataset, out):
    """As root, with relative paths."""
    mounts = {"/bids_dir:ro": dataset, "/out_dir": out}
    arguments = "bids_dir", "out_dir", "participant", "--participant-label", "02"
    image.run(*arguments, mounts=mounts, options=["--user=0:0"])
    assert (out / "sub-02.html").stat().st_uid == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("chosen", [slice(0, 4), slice(2, 4)], ids=["double", "t2"])
def test_every_method_is_prebuilt(image, mounts, dataset, out, tmp_path, method, chosen):
    flags = "--method", method, "--no-reports", *(("--sweeps", 20) if method == "sa" else ())
    arguments = *echoes("/data")[chosen], "-o", "/out", *flags
    done = image.run(*arguments, mounts=mounts, entrypoint="mrfseg-segment")
    assert COMPILING not in done.stderr
    run("mrfseg-segment", *echoes(dataset)[chosen], "-o", tmp_path / "native", *flags)
    np.testing.assert_array_equal(labels(out), labels(tmp_path / "native"))


def test_import_from_dicom(image, out, head, tmp_path):
    write(tmp_path / "dicom", classic((head.pd, head.t2), head.affine))
    mounts = {"/data:ro": tmp_path / "dicom", "/out": out}
    image.run("/data", "/out/bids", mounts=mounts, entrypoint="mrfseg-import")
    assert (out / "bids_key.tsv").exists()
    np.testing.assert_array_equal(
        nib.as_closest_canonical(nib.load(next(out.rglob("*_T2w.nii.gz")))).dataobj, head.t2
    )


def test_simulate_train_and_apply(image, out):
    truth = f"/out/bids/derivatives/reference/{SCAN}_dseg.nii.gz"
    commands = {
        "mrfseg-simulate": ("/out/bids", "--voxel-size", 3, "--lesions", 12),
        "mrfseg-train": (*echoes("/out/bids"), "--labels", truth, "-o", "/out/model.json"),
        "mrfseg-segment": (*echoes("/out/bids"), "--model", "/out/model.json", "-o", "/out"),
    }
    for command, arguments in commands.items():
        done = image.run(*arguments, mounts={"/out": out}, entrypoint=command)
        assert COMPILING not in done.stderr
    assert 7 in labels(out)


@pytest.mark.parametrize(
    ("simulated", "flags"),
    [
        (f"{FOUR} --move 6 4 --other-voxel-size 3 3 5", f"{FOUR} --regions"),
        (FOUR, "--contrasts FLAIR T2w T1w --no-align --no-lesions"),
        (f"{FOUR} --visits 2 --move 4 4", "--contrasts T1w FLAIR --longitudinal --regions"),
    ],
)
def test_channels_regions_and_visits_are_prebuilt(image, out, simulated, flags):
    head = "/out/bids", "--voxel-size", 3, "--plaques", 15, *simulated.split()
    made = image.run(*head, mounts={"/out": out}, entrypoint="mrfseg-simulate")
    done = image.run("/out/bids", "/out/out", "participant", *flags.split(), mounts={"/out": out})
    assert COMPILING not in made.stderr + done.stderr


def test_a_scan_that_runs_out_of_memory_spares_the_rest(image, dataset, out, tmp_path):
    bids = shutil.copytree(dataset, tmp_path / "bids")
    for path in bids.glob(f"{SCAN}_*.nii.gz"):
        small = nib.load(path)
        large = np.kron(small.get_fdata(dtype=np.float32), np.ones((5, 5, 4), np.float32))
        nib.save(nib.Nifti1Image(large, small.affine / (5, 5, 4, 1)), path)
    limits = "--cpus=1", "--memory=700m", "--memory-swap=700m"
    mounts = {"/data:ro": bids, "/out": out}
    image.run("/data", "/out", "participant", mounts=mounts, options=limits, code=1)
    assert "memory" in (out / "logs/sub-01/sub-01_failure.json").read_text()
    assert labels(out, "02").any()


@pytest.mark.parametrize("cpu", ["Haswell", "Nehalem"])
def test_another_cpu_model(image, mounts, out, native, cpu):
    """On an emulated Intel CPU with AVX2, and on one without. A wrong instruction would kill it."""
    emulator = shutil.which("qemu-x86_64-static")
    assert emulator, "qemu-user-static is not installed"
    python = "/mnt/qemu", "-cpu", cpu, "/opt/mrfseg/bin/python3"
    command = *python, "/opt/mrfseg/bin/mrfseg-segment", *echoes("/data"), "-o", "/out"
    done = image.run(
        # QEMU takes ten CPU minutes over the network's fused multiply-adds. The limit ends a hang.
        *("--signal=KILL", 840, *command, "--no-reports", "--omp-nthreads", 2),
        mounts=mounts | {"/mnt/qemu:ro": emulator},
        # QEMU 7.2 gets numpy's AVX2 argpartition wrong, or crashes in it. The kernels keep AVX2.
        options=["--env=NPY_DISABLE_CPU_FEATURES=X86_V3", f"--env=OPENBLAS_CORETYPE={cpu}"],
        entrypoint="timeout",  # as the first process, QEMU would hang instead of dying of a crash
    )
    assert COMPILING not in done.stderr
    # numpy and BLAS round differently from one instruction set to the next.
    assert np.mean(labels(out) != labels(native, "01")) < 0.001


def test_the_host_cannot_shadow_the_image(image, mounts, tmp_path):
    """Singularity mounts the user's home and passes on the environment."""
    home = tmp_path / "home"
    for folder in (home / ".local/lib/python3.11/site-packages", home / "modules"):
        folder.mkdir(parents=True)
        (folder / "numpy.py").write_text("raise SystemExit('the numpy of the host')")
    settings = "HOME=/home/me", "PYTHONPATH=/home/me/modules", "NUMBA_CACHE_DIR=/home/me/numba"
    done = image.run(
        *("/data", "/out", "participant", "--participant-label", "01"),
        mounts=mounts | {"/home/me:ro": home},
        options=[f"--env={setting}" for setting in settings],
    )
    assert COMPILING not in done.stderr


@pytest.mark.parametrize(
    "limit",
    ["--cpus=1", "--cpuset-cpus=0", "--env=SLURM_CPUS_PER_TASK=1"],
)
def test_cpus_follow_the_limit(image, mounts, limit):
    arguments = "/data", "/out", "participant", "-v", "--participant-label", "01"
    done = image.run(*arguments, mounts=mounts, options=[limit])
    assert "Scans at once: 1. Threads for each: 1." in done.stderr


@pytest.mark.parametrize("limit", ["--memory=900m", "--env=SLURM_MEM_PER_NODE=900"])
def test_memory_follows_the_limit(image, mounts, limit):
    arguments = "/data", "/out", "participant", "-v", "--nprocs", 2
    done = image.run(*arguments, mounts=mounts, options=[limit])
    assert "Scans at once: 1. Threads for each: 2." in done.stderr


def test_an_unwritable_output_is_one_error(image, dataset):
    done = image.run("/data", "/out", "participant", mounts={"/data:ro": dataset}, code=73)
    assert "cannot be written: Read-only file system" in done.stderr
    assert "Traceback" not in done.stderr
