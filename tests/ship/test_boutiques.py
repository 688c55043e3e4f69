import json
import runpy
import shlex

import pytest
from ship.tools import ROOT, run

from mrfseg_bids import errors
from mrfseg_bids.cli.app import build_parser

FOLDER = ROOT / "boutiques"
DESCRIPTOR = FOLDER / "mrfseg.json"


@pytest.fixture(scope="module")
def descriptor():
    return json.loads(DESCRIPTOR.read_text())


@pytest.fixture
def bosh(tmp_path):
    def call(*arguments, invocation=None, code=0):
        if invocation is not None:
            (tmp_path / "invocation.json").write_text(json.dumps(invocation))
            arguments += ("invocation.json",)
        return run("bosh", *arguments, cwd=tmp_path, code=code).stdout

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
        return ["01", "02"]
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
