"""The limits on the size and the depth of the text files that are read."""

import json

import numpy as np
import pytest

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.tissues import Tissue
from mrfseg_bids.derivatives.provenance import read_provenance
from mrfseg_bids.engine.paper.points import MAX_POINTS
from mrfseg_bids.engine.types import TissueModel
from mrfseg_bids.errors import InputError, MrfsegError, UsageError
from mrfseg_bids.execution.plugins import Plugin, read_plugin_file
from mrfseg_bids.files.table import NUMBER, column_key
from mrfseg_bids.files.text import JSON_MB, read_json, read_text
from mrfseg_bids.inputs.ignore import read_bidsignore
from mrfseg_bids.inputs.query import read_filter_file
from mrfseg_bids.training.model import MAX_CLASSES, load_model, save_model

NESTED = [read_json, read_provenance, load_model, read_filter_file, read_plugin_file]


@pytest.mark.parametrize(
    ("read", "mb"),
    [
        *zip(NESTED, (16, 16, 16, 1, 1), strict=True),
        (read_text, 64),
        (lambda path: read_bidsignore(path.parent), 1),
        (lambda path: Plugin("SLURM", {"template": str(path)}).template, 1),
    ],
)
def test_a_large_file_is_refused_by_its_name(tmp_path, read, mb):
    with (path := tmp_path / ".bidsignore").open("wb") as file:
        file.truncate(mb * 10**6 + 1)
    with pytest.raises(MrfsegError, match=rf"\.bidsignore is larger than {mb} MB"):
        read(path)


@pytest.mark.parametrize("read", NESTED)
@pytest.mark.parametrize("depth", [64, 900, 2000, 100_000])
def test_a_deep_file_is_refused_by_its_name(tmp_path, read, depth):
    (path := tmp_path / "deep.json").write_text('{"run": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(MrfsegError, match=r"deep\.json is nested more than 64 levels"):
        read(path)


def test_a_file_at_the_limits_is_read(tmp_path):
    text = '{"a": "' + "[" * 100 + '", "b": ' + "[" * 63 + "]" * 63 + "}"
    (path := tmp_path / "a.json").write_text(text.ljust(10**6))
    assert read_json(path, limit_mb=1) == json.loads(text)


def test_an_endless_number_is_refused(tmp_path):
    (path := tmp_path / "a.json").write_text('{"EchoTime": ' + "1" * 5000 + "}")
    with pytest.raises(InputError, match=r"a\.json holds a number of thousands of digits"):
        read_json(path)


def test_a_long_cell_is_judged_without_backtracking():
    assert not NUMBER.fullmatch("1" * 500_000 + "x")
    assert column_key("a" + " " * 500_000 + "b (mm)") == "a_b"


def test_aliases_cannot_multiply_a_plugin_file(tmp_path):
    lines = [f"  k{n + 1}: &k{n + 1} {{<<: [*k{n}, *k{n}]}}" for n in range(50)]
    path = tmp_path / "p.yml"
    path.write_text("\n".join(["plugin: SLURM", "plugin_args:", "  k0: &k0 {a: 1}", *lines[:2]]))
    assert read_plugin_file(path).args["k2"] == {"a": 1}
    path.write_text("\n".join([path.read_text(), *lines[2:]]))
    with pytest.raises(UsageError, match=r"p\.yml .* more than 16 aliases"):
        read_plugin_file(path)


@pytest.mark.parametrize("number", [".nan", ".inf"])
def test_a_plugins_number_is_finite(tmp_path, number):
    (path := tmp_path / "p.yml").write_text(f"plugin: Linear\nplugin_args: {{n_procs: {number}}}")
    with pytest.raises(UsageError, match="'n_procs' must be a number"):
        read_plugin_file(path)


def test_the_largest_model_is_well_within_the_limit(tmp_path):
    points = np.full((MAX_POINTS, len(CONTRASTS)), -1.23457e-05, np.float32)
    classes = {Tissue(n, f"C{n}", "Class"): points for n in range(MAX_CLASSES)}
    save_model(tmp_path / "model.json", TissueModel(tuple(CONTRASTS), classes, points))
    assert (tmp_path / "model.json").stat().st_size < JSON_MB * 10**6 / 4
