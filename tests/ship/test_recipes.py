"""What can be checked of the image and the job array without building or starting anything."""

import os
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ship.tools import ROOT, run

from mrfseg_bids import __version__


def test_the_lock_meets_the_dependencies():
    lines = (ROOT / "container/requirements.lock").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for need in map(Requirement, project["dependencies"]):
        pin = pins.get(canonicalize_name(need.name))
        assert pin and pin in need.specifier, f"{need}: run container/lock.sh"


def test_the_dockerfile_has_this_version():
    assert f"ARG VERSION={__version__}\n" in (ROOT / "Dockerfile").read_text()


@pytest.fixture
def submit(tmp_path):
    """submit.sh, with an sbatch that only notes its arguments."""
    (tmp_path / "image.sif").touch()
    (tmp_path / "empty").mkdir()
    (tmp_path / "bids/sub-01").mkdir(parents=True)
    (tmp_path / "sbatch").write_text('#!/bin/sh\necho "$@" >> calls\necho "7;cluster"\n')
    (tmp_path / "sbatch").chmod(0o755)
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    script = ROOT / "workflows/slurm/submit.sh"
    return lambda line, code=0: run(script, *line.split(), env=env, cwd=tmp_path, code=code)


def test_each_subject_is_in_one_task(submit, tmp_path):
    subjects = [f"sub-{number:02}" for number in range(1, 46)]
    for name in subjects[1:]:
        (tmp_path / "bids" / name).mkdir()
    (tmp_path / "bids/sub-01.html").touch()
    assert submit("image.sif bids out --seed 3").stdout.split() == ["7", "7"]
    lists = [path.read_text().split() for path in sorted(tmp_path.glob("out/logs/*/todo_*"))]
    assert lists == [subjects[:20], subjects[20:40], subjects[40:]]
    array, group = (tmp_path / "calls").read_text().splitlines()
    assert "--array=0-2 " in array and array.endswith(" participant --seed 3")
    assert "--dependency=afterany:7 " in group and group.endswith(" group --seed 3")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("image.sif bids", 2, "usage"),
        ("--per-task 0 image.sif bids out", 2, "--per-task"),
        ("absent.sif bids out", 2, "absent.sif"),
        ("image.sif absent out", 16, "absent"),
        ("image.sif empty out", 18, "no subject"),
        ("image.sif bids bids", 2, "itself"),
        ("image.sif bids a,b", 2, "comma"),
        ("image.sif bids out --participant-label 01", 2, "--participant-label"),
        ("image.sif bids out --dry-run", 2, "--dry-run"),
        ("image.sif bids image.sif/out", 73, "cannot be written"),
    ],
)
def test_bad_arguments_submit_nothing(submit, tmp_path, line, code, words):
    assert words in submit(line, code).stderr
    assert not (tmp_path / "calls").exists()
