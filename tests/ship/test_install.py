"""Installed outside the checkout, mrfseg does the same, offline. Installing needs a network."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from images.test_formats import write_minc2
from packaging.requirements import Requirement
from ship.tools import COMPILING, from_conda_forge, run
from tools import NO_NETWORK, agreement, bare, load, validation_errors

from benchmarks.comparison.dicom_writer import classic, write

pytestmark = pytest.mark.install

CHECKOUT = Path(__file__).parents[2]
#: The newest for which every dependency has a wheel.
NEWEST_PYTHON = "3.14"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The ``bin`` folder of a new virtual environment."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


def repository(folder):
    """A new repository of the sources as they stand, since those give the expected labels."""
    folder.mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE", "NOTICE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    shutil.copytree(CHECKOUT / "mrfseg_bids", folder / "mrfseg_bids")
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "-m", "Sources"]):
        subprocess.run([*git, *words], check=True)
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_install(environment, bids, head, labels, out, tmp_path, origin):
    def call(program, *words, **keywords):
        subprocess.run([environment / program, *words], cwd=tmp_path, check=True, **keywords)

    if origin == "wheel":
        call("pip", "wheel", "--quiet", "--no-deps", CHECKOUT)
        [requirement] = tmp_path.glob("mrfseg-*.whl")
    else:
        requirement = f"git+{repository(tmp_path / 'repository').as_uri()}"
    call("pip", "uninstall", "--quiet", "--yes", "mrfseg")
    call("pip", "install", "--quiet", requirement)
    [notice] = environment.parent.glob("lib/*/site-packages/mrfseg-*.dist-info/licenses/NOTICE")
    assert notice.read_text() == (CHECKOUT / "NOTICE").read_text()
    assert (notice.parents[2] / "mrfseg_bids/py.typed").exists()

    (tmp_path / "sitecustomize.py").write_text(NO_NETWORK)
    offline = bare(tmp_path)
    pd, t2 = head.add(bids, "sub-01")
    call("mrfseg", bids, out, "participant", env=offline)
    call("mrfseg", bids, out, "group", env=offline)
    call("mrfseg-segment", "--pd", pd, "--t2", t2, "-o", "loose", env=offline)
    call("mrfseg-simulate", "simulated", "--voxel-size", "4", env=offline)
    for path in (out / "sub-01/anat/sub-01_dseg.nii.gz", tmp_path / "loose/dseg.nii.gz"):
        assert agreement(load(path), labels) > 0.999
    assert "data:image/" in (out / "sub-01.html").read_text()
    assert validation_errors(out) == []


def lowest_versions():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    needs = (need for need in map(Requirement, project["dependencies"]) if not need.marker)
    return [
        f"{need.name}=={next(one.version for one in need.specifier if one.operator == '>=')}"
        for need in needs
    ]


@pytest.mark.parametrize("versions", ["lowest", "newest"])
def test_the_ends_of_the_declared_range(bids, head, labels, out, tmp_path, versions):
    if versions == "lowest":
        python, pins = sys.executable, lowest_versions()
    else:
        python, pins = from_conda_forge(f"python={NEWEST_PYTHON}", tmp_path / "base") / "python", []
    folder = tmp_path / "environment/bin"
    run("uv", "venv", "--quiet", "--python", python, folder.parent)
    run("uv", "pip", "install", "--quiet", "--python", folder / "python", CHECKOUT, *pins)

    def call(program, *words):
        command = "env", "-i", *map("=".join, bare(tmp_path).items()), folder / program, *words
        said = run(*command, cwd=tmp_path).stderr
        assert "cannot be saved" not in said and "Warning:" not in said
        return said

    head.add(bids, "sub-01_ses-1", "sub-01_ses-2", "sub-02")
    (bids / "filter.json").write_text('{"t2w": {"acquisition": null}}')
    flags = "--longitudinal", "--bids-filter-file", bids / "filter.json"
    call("mrfseg", bids, out, "participant", *flags)
    call("mrfseg", bids, out, "group")
    assert len((out / "group_change.tsv").read_text().splitlines()) == 2
    assert "data:image/" in (out / "sub-01.html").read_text()
    write(tmp_path / "dicom", classic((head.pd, head.t2), head.affine))
    assert "1 series imported" in call("mrfseg-import", "dicom", "imported")
    for name, values in (("pd.mnc", head.pd), ("t2.mnc", head.t2)):
        write_minc2(tmp_path / name, values, head.affine)
    assert COMPILING not in call("mrfseg-segment", "--pd", "pd.mnc", "--t2", "t2.mnc", "-o", "minc")
    assert agreement(load(out / "sub-02/anat/sub-02_dseg.nii.gz"), labels) > 0.999
    assert agreement(load(tmp_path / "minc/dseg.nii.gz").T, labels) > 0.999
