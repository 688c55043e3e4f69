"""The one writer and the one reader of the provenance, and the one list of findings."""

import html
import json
from pathlib import Path

import pytest
from tools import app, read_json, save, write_json

from mrfseg_bids import segment
from mrfseg_bids.derivatives.provenance import encode_provenance, read_provenance
from mrfseg_bids.errors import InputError


def test_reading_and_writing_change_nothing(result):
    assert encode_provenance(read_provenance(result.provenance)) == result.provenance.read_bytes()


def leaves(content, above=()):
    if isinstance(content, dict | list):
        items = content.items() if isinstance(content, dict) else enumerate(content)
        return {leaf for key, value in items for leaf in leaves(value, (*above, key))}
    return {(above, content)}


@pytest.mark.parametrize("name", ["dseg_v1.json", "dseg_v2.json"])
def test_a_frozen_sidecar_is_read_whole(name):
    path = Path(__file__).with_name(name)
    lost = leaves(read_json(path)) - leaves(json.loads(encode_provenance(read_provenance(path))))
    assert {keys[0] for keys, _ in lost} <= {"Description", "FormatVersion"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Volumes": {"GM": "much"}}, "Volumes"),
        ({"Quality": {}}, "lacks 'Flags'"),
        ({"FormatVersion": 99}, "later release"),
    ],
)
def test_a_damaged_sidecar_is_named_with_the_cause(result, tmp_path, change, cause):
    path = write_json(tmp_path / "dseg.json", read_json(result.provenance) | change)
    with pytest.raises(InputError, match=f"dseg.json .*{cause}"):
        read_provenance(path)


def test_everything_shows_the_same_findings(bids, head, out, tmp_path, capfd):
    slab = save(bids / "sub-01/anat/sub-01_T2w.nii.gz", head.t2[:, :, 22:], head.affine)
    assert app(bids, out) == app(bids, out, level="group") == 0
    sidecar = read_json(out / "sub-01/anat/sub-01_dseg.json")
    flags = {flag["Code"]: flag["Message"] for flag in sidecar["Quality"]["Flags"]}
    assert {"single_echo", "partial"} <= flags.keys()
    assert flags["single_echo"] in sidecar["Warnings"]
    pages = [
        html.unescape((out / name).read_text()) for name in ("sub-01.html", "group_report.html")
    ]
    for text in (capfd.readouterr().err, *pages):
        assert all(message in text for message in flags.values())
    result = segment(t2=slab, output_dir=tmp_path / "loose", report=False)
    assert {finding.code: finding.message for finding in result.findings} == flags
    assert result.warnings == tuple(flags.values())
