"""Installed outside the checkout, mrfseg does the same, offline. Only pip needs a network."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tools import NO_NETWORK, agreement, bare, load, validation_errors

pytestmark = pytest.mark.install

CHECKOUT = Path(__file__).parents[2]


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
    def run(program, *words, **keywords):
        subprocess.run([environment / program, *words], cwd=tmp_path, check=True, **keywords)

    if origin == "wheel":
        run("pip", "wheel", "--quiet", "--no-deps", CHECKOUT)
        [requirement] = tmp_path.glob("mrfseg-*.whl")
    else:
        requirement = f"git+{repository(tmp_path / 'repository').as_uri()}"
    run("pip", "uninstall", "--quiet", "--yes", "mrfseg")
    run("pip", "install", "--quiet", requirement)
    [notice] = environment.parent.glob("lib/*/site-packages/mrfseg-*.dist-info/licenses/NOTICE")
    assert notice.read_text() == (CHECKOUT / "NOTICE").read_text()

    (tmp_path / "sitecustomize.py").write_text(NO_NETWORK)
    offline = bare(tmp_path)
    pd, t2 = head.add(bids, "sub-01")
    run("mrfseg", bids, out, "participant", env=offline)
    run("mrfseg", bids, out, "group", env=offline)
    run("mrfseg-segment", "--pd", pd, "--t2", t2, "-o", "loose", env=offline)
    run("mrfseg-simulate", "simulated", "--voxel-size", "4", env=offline)
    for path in (out / "sub-01/anat/sub-01_dseg.nii.gz", tmp_path / "loose/dseg.nii.gz"):
        assert agreement(load(path), labels) > 0.999
    assert "data:image/" in (out / "sub-01.html").read_text()
    assert validation_errors(out) == []
