import json
import os
import runpy
import shlex

import pytest
from ship.tools import BIN, ROOT, run

from mrfseg_bids import errors
from mrfseg_bids.cli.app import build_parser

FOLDER = ROOT / "boutiques"
DESCRIPTOR = FOLDER / "mrfseg.json"


@pytest.fixture(scope="module")
def descriptor():
    return json.loads(DESCRIPTOR.read_text())


@pytest.fixture
def bosh(tmp_path):
    def call(*arguments, invocation=None, code=0, env=None):
        if invocation is not None:
            (tmp_path / "invocation.json").write_text(json.dumps(invocation))
            arguments += ("invocation.json",)
        return run("bosh", *arguments, cwd=tmp_path, code=code, env=env).stdout

    return call


def test_it_is_valid(bosh):
    assert bosh("validate", DESCRIPTOR).strip() == "OK"


def test_it_is_current(descriptor):
    describe = runpy.run_path(str(FOLDER / "describe.py"))["describe"]
    assert descriptor == describe(), "run python boutiques/describe.py"


def test_it_has_every_exit_code(descriptor):
    kinds = errors.MrfsegError.__subclasses__()
    assert {kind.exit_code for kind in kinds} <= {e["code"] for e in descriptor["error-codes"]}


def another_value(entry):
    if entry["type"] == "Flag":
        return True
    if entry["type"] == "Number":
        return 3 if entry["integer"] else 2.5
    if entry.get("list"):
        return entry.get("value-choices", ["01", "02"])[:2]
    return entry.get("value-choices", [f"my {entry['id']}"])[-1]


@pytest.mark.parametrize("left_out", [{"reports_only"}, {"no_reports", "dry_run"}])
def test_every_option_reaches_the_parser(bosh, descriptor, left_out):
    given = {e["id"]: another_value(e) for e in descriptor["inputs"] if e["id"] not in left_out}
    output = bosh("exec", "simulate", DESCRIPTOR, "-i", invocation=given)
    program, *arguments = shlex.split(output.strip().splitlines()[-1])
    parsed = vars(build_parser().parse_args(arguments))
    assert program == "mrfseg"
    assert parsed.keys() == given.keys() | left_out
    for name, value in given.items():
        assert (str(parsed[name]) if isinstance(value, str) else parsed[name]) == value


def test_no_list_may_be_empty(bosh, descriptor):
    example = json.loads((FOLDER / "invocation.json").read_text())
    with pytest.raises(AssertionError, match=r"too short|non-empty"):
        bosh("invocation", DESCRIPTOR, "-i", invocation=example | {"participant_label": []})
    assert all(e["min-list-entries"] == 1 for e in descriptor["inputs"] if e.get("list"))


@pytest.mark.parametrize("engine", ["docker", "singularity"])
def test_the_container_gets_every_folder_and_no_login_shell(bosh, tmp_path_factory, engine):
    """With a stand-in that prints its arguments, and the script that it is to run."""
    far = tmp_path_factory.mktemp("far")
    (far / engine).write_text('#!/bin/bash\necho "$@"\n[[ $1 == --version ]] || cat "${!#}"\n')
    (far / engine).chmod(0o755)
    (far / "image.sif").touch()
    folders = {name: far / name for name in ("bids_dir", "output_dir", "work_dir")}
    for folder in folders.values():
        folder.mkdir()
    output = bosh(
        *("exec", "launch", f"--force-{engine}", "--no-pull", "--skip-data-collection"),
        *("--imagepath", far / "image.sif", DESCRIPTOR),
        invocation={name: str(path) for name, path in folders.items()}
        | {"analysis_level": "group"},
        env={"PATH": f"{far}{os.pathsep}{BIN}{os.pathsep}{os.environ['PATH']}"},
    )
    assert all(f" {folder}:{folder} " in output for folder in folders.values())
    assert "#!/bin/bash\nmrfseg " in output


def test_launch(bosh, descriptor, dataset, tmp_path):
    (tmp_path / "bids").symlink_to(dataset)
    launch = "exec", "launch", "--no-container", "--skip-data-collection", DESCRIPTOR
    bosh(*launch, FOLDER / "invocation.json")
    example = json.loads((FOLDER / "invocation.json").read_text())
    out = tmp_path / example["output_dir"]
    assert [path.name for path in out.glob("sub-*/anat/*_dseg.nii.gz")] == ["sub-01_dseg.nii.gz"]

    output = bosh(*launch, invocation=example | {"analysis_level": "group"})
    for entry in descriptor["output-files"]:
        assert f"({entry['id']}, " in output

    output = bosh(*launch, invocation=example | {"participant_label": ["99"]}, code=18)
    assert "Nothing matched" in output
