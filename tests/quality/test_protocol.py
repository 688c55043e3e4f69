import json
from dataclasses import replace

import pytest
from tools import load_files, save

from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.names import Name
from mrfseg_bids.inputs.scan import Scan, Source
from mrfseg_bids.inputs.sidecars import Sidecars
from mrfseg_bids.quality.protocol import Acquisition, find_changes, read_protocol

USUAL = Acquisition(0.1, (1.0, 1.0, 3.0), "Maker, Model A, 3 T")


def protocol(contrasts=("PDw", "T2w"), **changes):
    return dict.fromkeys(contrasts, replace(USUAL, **changes))


@pytest.mark.parametrize(
    ("later", "words"),
    [
        (protocol(echo_time=0.08), "the echo time of PDw and T2w from 100 to 80 ms."),
        (protocol(voxel=(1, 1, 5)), "the voxel size of PDw and T2w from 1 x 1 x 3 mm to 1 x 1 x 5"),
        (protocol(voxel=(3, 1, 1)), "to 3 x 1 x 1 mm"),
        (protocol(["T2w"]), "the contrasts from PDw+T2w to T2w."),
        (protocol(scanner="Maker, Model B"), 'from "Maker, Model A, 3 T" to "Maker, Model B"'),
    ],
)
def test_a_change_is_named_once_at_the_visit_that_brings_it(later, words):
    found = find_changes({"ses-1": protocol(), "ses-2": later, "ses-3": later})
    (finding,) = found["ses-2"]
    assert found["ses-1"] == found["ses-3"] == []
    assert finding.code == "protocol_changed"
    assert "since ses-1" in finding.message
    assert words in finding.message.replace("\N{MULTIPLICATION SIGN}", "x")


@pytest.mark.parametrize(
    "later",
    [
        protocol(echo_time=0.1005, voxel=(1.0001, 1, 2.99)),
        protocol(echo_time=None, scanner=""),
        protocol(scanner="MAKER, 3 T"),
        protocol(["T2w", "PDw"]),
    ],
)
def test_rounding_and_what_is_unknown_are_no_change(later):
    assert find_changes({"a": protocol(), "b": later}) == {"a": [], "b": []}


@pytest.mark.parametrize("order", [1, -1])
def test_an_agent_at_one_visit_only_is_named(order):
    visits = [("plain", protocol(["T1w"])), ("enhanced", protocol(["T1w"], agent="gad"))][::order]
    _, (finding,) = find_changes(dict(visits)).values()
    assert (finding.code, finding.level) == ("visits_agent", "warning")
    assert 'T1w of enhanced had a contrast agent ("gad")' in finding.message
    both = {"a": protocol(agent="gad"), "b": protocol(agent="GADOLINIUM")}
    assert find_changes(both) == {"a": [], "b": []}


@pytest.mark.parametrize(
    ("name", "told", "agent"),
    [
        ("ce-gd_", "", "gd"),
        ("ce-pre_", "Gd", ""),
        ("ce-unenhanced_", "", ""),
        *(("", told, told) for told in ("Dotarem", "UNKNOWN", "unspecified", "non-ionic Gd")),
        *(("", told, "") for told in ("NONE", "no contrast", "w/o", "n/a")),
    ],
)
def test_the_name_or_the_sidecar_tells_of_an_agent(head, tmp_path, name, told, agent):
    path = save(tmp_path / f"sub-01_{name}T2w.nii", head.t2, head.affine)
    (tmp_path / "T2w.json").write_text(json.dumps({"ContrastBolusIngredient": told}))
    source = Source(path, "", "T2w", agent=Sidecars(tmp_path).agent(Name.of(path)))
    scan = load_scan(Scan((source,)), None, 1, align=False)
    assert read_protocol(scan)["T2w"].agent == agent


def test_a_scan_gives_its_voxel_from_left_to_top(head, tmp_path):
    affine = head.affine * [1, 1, 1.25, 1]
    scan = load_files(t2=save(tmp_path / "t2.nii", head.t2, affine, 0.12))
    assert read_protocol(scan)["T2w"].voxel == pytest.approx((4, 4, 5))
