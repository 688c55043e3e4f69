"""Names that converters have numbered, and subjects that have images but no scan."""

import logging

import numpy as np
import pytest
from inputs.names_only import add, only_scan, scans, touch
from tools import app, load, save, write_json

from mrfseg_bids.errors import NoMatchError
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.query import parse_filters
from mrfseg_bids.report.group.page import write_group


def timed(bids, names, *times):
    add(bids, names)
    for name, time in zip(names.split(), times, strict=True):
        write_json(bids / f"sub-1/anat/sub-1_{name}.json", {"EchoTime": time})


def unscanned(bids, filters=None, **keywords):
    dataset = Dataset(bids)
    dataset.find(queries=parse_filters(filters or {}), **keywords)
    return {one.name: one for one in dataset.unscanned}


@pytest.mark.parametrize(
    "names",
    [
        "PDT21 PDT22",
        "PDT2_1 PDT2_2",
        "PDT2-1 PDT2-2",
        "PDT2_e1 PDT2_e2",
        "PDT2 PDT2_e2",
        "T2w T2w_e2",
        "T2w1 T2w2",
        "PDw1 T2w1",
        "PD1 T2w2",
        "PDw T2w_e2",
        "T2w1",
    ],
)
def test_numbered_echoes_are_one_scan_that_is_named_without_the_number(bids, names):
    stems = ("ses-a_acq-x_run-1", "ses-a_acq-x_run-2", "ses-b")
    images = {stem: " ".join(f"{stem}_{name}" for name in names.split()) for stem in stems}
    add(bids, " ".join(images.values()))
    assert scans(bids) == {f"sub-1_{stem}": own for stem, own in images.items()}


@pytest.mark.parametrize("names", ["PDT21 PDT22", "T2w_1 T2w_2", "T2w T2w_e2", "PDw1 PDw2"])
def test_each_numbered_echo_has_its_own_sidecar(bids, names):
    timed(bids, names, 0.1, 0.02)
    write_json(bids / "T2w.json", {"EchoTime": 0.5})
    assert [source.echo_times for source in only_scan(bids).sources] == [(0.1,), (0.02,)]
    assert scans(bids, "T2w") == {"sub-1": names.split()[0]}


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("T2w1 T2w2", (0.1, 0.1)),
        ("T2w1 T2w2", (0.08, 0.12)),
        ("PDw_1 PDw_2", (0.01, 0.02)),
        ("PDT21 PDT22 PDT23 PDT24", (0.02, 0.1, 0.02, 0.1)),
        ("T2w1 T2w2 T2w3", (None, None, None)),
    ],
)
def test_what_may_be_repeats_is_not_paired(bids, names, times):
    timed(bids, names, *times)
    assert "may be repeats" in scans(bids)["sub-1"]


def test_two_pairs_under_one_name_are_ambiguous(bids):
    add(bids, "PDw1 PDw2 T2w1 T2w2")
    assert "is ambiguous" in scans(bids)["sub-1"]


def test_a_counted_train_with_times_gives_two_echoes(bids):
    timed(bids, "MESE1 MESE2 MESE3 MESE10", 0.01, 0.05, 0.1, 0.3)
    assert scans(bids) == {"sub-1": "MESE1 MESE3"}


@pytest.mark.parametrize(
    ("plain", "spare", "contrasts"),
    [
        ("PDw T2w", "PDT21 PDT22", ""),
        ("PDw T2w", "T2w_e2", ""),
        ("PDT2", "PDT2_1 PDT2_2", ""),
        ("T2w", "PDT21 PDT22", ""),
        ("T2w", "T2w2", ""),
        ("T1w", "T1w_e2", "T1w"),
    ],
)
def test_numbered_images_give_way_to_bids_names(bids, caplog, plain, spare, contrasts):
    add(bids, f"{plain} {spare}")
    assert scans(bids, contrasts) == {"sub-1": plain}
    assert all(f"sub-1_{name}.nii" in caplog.text for name in spare.split())


def test_filters_and_other_contrasts_see_through_the_number(bids):
    add(bids, "acq-a_PDT2_1 acq-a_PDT2_2 acq-b_PDT21 acq-b_PDT22 T1w1 FLAIR_e1")
    wanted = {"pdt2": {"suffix": "PDT2", "acq": "a", "echo": [1, 2]}}
    found = scans(bids, "PDw T2w T1w FLAIR", wanted)
    assert found == {"sub-1_acq-a": "acq-a_PDT2_1 acq-a_PDT2_2 T1w1 FLAIR_e1"}


def test_every_subject_and_session_with_images_but_no_scan_is_named(bids, caplog):
    add(bids, "ses-a_PDw ses-a_T2w ses-b_T2w_Eq_1 T1w")
    add(bids, "T1w", "sub-2")
    touch(bids, "sub-3/dual.nii.gz", "sub-4/dicom/7/IM0001", "sub-5/sub-5_scans.tsv")
    found = unscanned(bids)
    assert list(found) == ["sub-1_ses-b", "sub-2", "sub-3", "sub-4"]
    assert "anat/sub-1_ses-b_T2w_Eq_1.nii" in found["sub-1_ses-b"].reason
    assert "No PD/T2 scan was found for sub-1_ses-b, sub-2, sub-3, sub-4." in caplog.text
    assert not unscanned(bids, sessions=["a"])
    with pytest.raises(NoMatchError, match=r"dual\.nii\.gz"):
        unscanned(bids, subjects=["3"])


def test_what_the_user_removed_is_named_without_a_warning(bids, caplog):
    caplog.set_level(logging.INFO)
    add(bids, "ses-a_T2w ses-b_T2w ses-c_T2w")
    (bids / ".bidsignore").write_text("ses-c")
    found = unscanned(bids, {"session": "a"})
    assert [one.reason for one in found.values()] == [
        "the filter removes its images.",
        ".bidsignore removes its images.",
    ]
    assert "sub-1_ses-b, sub-1_ses-c" in caplog.text
    assert {record.levelname for record in caplog.records} == {"INFO"}


def test_a_run_segments_numbered_echoes_and_names_what_it_cannot(bids, out, head, labels, capsys):
    again = head.t2 + np.random.default_rng(0).integers(0, 9, head.t2.shape, np.int16)
    images = {"a_PDT2_1": head.t2, "a_PDT2_2": head.pd, "b_T2w1": head.t2, "b_T2w2": again}
    for name, image in (images | {"c_dual": head.pd}).items():
        save(bids / f"sub-{name[0]}/anat/sub-{name}.nii.gz", image, head.affine)
    assert app(bids, out, "--dry-run") == 0
    assert "sub-c: no scan: " in capsys.readouterr().out
    assert app(bids, out) == 1
    assert "No PD/T2 scan was found for sub-c." in capsys.readouterr().err
    assert "anat/sub-c_dual.nii.gz" in next(out.glob("logs/*.log")).read_text()
    np.testing.assert_array_equal(load(out / "sub-a/anat/sub-a_dseg.nii.gz"), labels)
    assert not list(out.glob("sub-b/anat/*dseg.nii.gz"))
    report = write_group(out, unscanned=unscanned(bids).values())[-1]
    assert "anat/sub-c_dual.nii.gz" in report.read_text()
