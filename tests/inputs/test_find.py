"""Finding and pairing the scans of a dataset."""

import codecs
import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from tools import save, write_json

from mrfseg_bids.errors import InputError, UsageError
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.query import parse_filters, read_filter_file

#: For each form: (name, echo, EchoTime) of its files, what orders them, and a word of the notice.
FORMS = {
    "preferred": ([("acq-PDT2_PDw", "pd", 0.02), ("acq-PDT2_T2w", "t2", 0.12)], "EchoTime", None),
    "no times": ([("PDw", "pd", None), ("T2w", "t2", None)], "names", None),
    "legacy": ([("PD", "pd", None), ("T2w", "t2", 0.12)], "names", None),
    "4D": ([("PDT2", "pd t2", [0.02, 0.12])], "EchoTime", None),
    "4D, late first": ([("PDT2", "t2 pd", [0.12, 0.02])], "EchoTime", "swapped"),
    "4D, no times": ([("PDT2", "pd t2", None)], "names", None),
    "4D, one time": ([("PDT2", "t2 pd", 0.02)], "images", "from the images"),
    "heudiconv": ([("echo-1_PDT2", "pd", 0.02), ("echo-2_PDT2", "t2", 0.12)], "EchoTime", None),
    "LORIS": ([("echo-1_T2w", "pd", 0.02), ("echo-2_T2w", "t2", 0.12)], "EchoTime", None),
    "mixed": ([("echo-1_PDw", "pd", None), ("echo-2_T2w", "t2", None)], "names", None),
    "dcm2niix": ([("echo-15_PDT2", "pd", 0.02), ("echo-1_PDT2", "t2", 0.12)], "EchoTime", None),
    "numbers only": ([("echo-2_T2w", "pd", None), ("echo-1_T2w", "t2", None)], "images", "images"),
    "milliseconds": ([("PDw", "pd", 20), ("T2w", "t2", "0,12")], "EchoTime", None),
    "swapped names": ([("PDw", "t2", 0.12), ("T2w", "pd", 0.02)], "EchoTime", "swapped"),
    "swapped times": ([("PDw", "pd", 0.12), ("T2w", "t2", 0.02)], "images", "swapped"),
    "swapped images": ([("PDw", "t2", 0.02), ("T2w", "pd", 0.12)], "images", "swapped"),
    "with phase": (
        [("part-mag_PDw", "pd", None), ("part-phase_PDw", "junk", None), ("T2w", "t2", None)],
        "names",
        None,
    ),
    "MESE": (
        [
            ("echo-01_MESE", "junk", 0.05),
            ("echo-02_MESE", "pd", 0.02),
            ("echo-03_MESE", "t2", 0.12),
            ("echo-04_MESE", "junk", 0.3),
        ],
        "EchoTime",
        None,
    ),
    "MESE, no times": (
        [(f"echo-{n}_MESE", {1: "pd", 8: "t2"}.get(n, "junk"), None) for n in range(1, 12)],
        "images",
        "picked by their numbers",
    ),
}


def put(bids, head, files):
    arrays = {"pd": head.pd, "t2": head.t2, "junk": head.pd[:2, :2, :2]}
    for name, echoes, time in files:
        data = np.stack([arrays[echo] for echo in echoes.split()], axis=-1).squeeze()
        save(bids / f"sub-01/anat/sub-01_{name}.nii.gz", data, head.affine, time)


def touch(bids, *names):
    for name in names:
        (bids / name).parent.mkdir(parents=True, exist_ok=True)
        (bids / name).touch()


def only_scan(bids, **keywords):
    dataset = Dataset(bids)
    [group] = dataset.find(**keywords)
    return dataset.scan(group)


def found(bids, **keywords):
    groups = Dataset(bids).find(**keywords)
    return {group.stem: [image.suffix for image in group.images] for group in groups}


@pytest.mark.parametrize("form", FORMS)
def test_form_of_a_dual_echo(bids, head, clean, form):
    files, order, notice = FORMS[form]
    put(bids, head, files)
    scan = load_scan(only_scan(bids))
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)
    assert scan.volume.contrasts == ("PDw", "T2w")
    assert scan.order == order
    assert notice in scan.findings[0].message if notice else not scan.findings


@pytest.mark.parametrize(
    ("file", "contrast"),
    [
        (("PDw", "pd", None), "PDw"),
        (("T2w", "t2", None), "T2w"),
        (("echo-1_T2w", "pd", 0.02), "PDw"),
        (("echo-2_PDT2", "t2", 0.12), "T2w"),
    ],
)
def test_lone_echo(bids, head, file, contrast):
    put(bids, head, [file])
    scan = load_scan(only_scan(bids))
    assert scan.volume.contrasts == (contrast,)
    assert "single echo" in scan.findings[0].message


def test_lone_echo_of_unknown_contrast(bids, head):
    put(bids, head, [("PDT2", "pd", None)])
    with pytest.raises(InputError, match="whether it is PD or T2"):
        load_scan(only_scan(bids))


def test_inheritance(bids):
    anat = "sub-01/ses-a/anat/sub-01_ses-a"
    touch(bids, f"{anat}_echo-1_PDT2.nii", f"{anat}_echo-2_PDT2.nii")

    def times():
        return [source.echo_times for source in only_scan(bids).sources]

    write_json(bids / "PDT2.json", {"EchoTime": 0.5})
    write_json(bids / "echo-1_PDT2.json", {"EchoTime": 0.01})
    write_json(bids / "acq-other_echo-2_PDT2.json", {"EchoTime": 0.9})
    write_json(bids / "echo-2_T2w.json", {"EchoTime": 0.9})
    write_json(bids / f"{anat}_echo-1_PDT2.json", {"FlipAngle": 90})
    assert times() == [(0.01,), (0.5,)]
    write_json(bids / "sub-01/sub-01_echo-2_PDT2.json", {"EchoTime": 0.1})
    assert times() == [(0.01,), (0.1,)]
    write_json(bids / f"{anat}_echo-2_PDT2.json", {"echotime": 0.08})
    assert times() == [(0.01,), (0.08,)]


def test_a_time_that_both_echoes_inherit_orders_nothing(bids, head, clean):
    put(bids, head, [("echo-1_T2w", "t2", None), ("echo-2_T2w", "pd", None)])
    write_json(bids / "T2w.json", {"EchoTime": 0.12})
    scan = load_scan(only_scan(bids))
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)
    assert [channel.echo_time for channel in scan.channels] == [None, None]


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


def encode(content, encoding):
    return json.dumps(content, indent=1, ensure_ascii=False).replace("\n", "\r\n").encode(encoding)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(bids, tmp_path, encoding):
    touch(bids, "sub-01/anat/sub-01_acq-a_PDw.nii", "sub-01/anat/sub-01_acq-b_PDw.nii")
    for path, content in {
        bids / "dataset_description.json": {"Name": "Zürich", "BIDSVersion": "1.10.0"},
        bids / "PDw.json": {"InstitutionName": "Hôpital", "EchoTime": 0.02},
        tmp_path / "filter.json": {"PDw": {"Acquisition": ["b", "é"]}},
    }.items():
        path.write_bytes(encode(content, encoding))
    [source] = only_scan(bids, queries=read_filter_file(tmp_path / "filter.json")).sources
    assert (source.path.name, source.echo_times) == ("sub-01_acq-b_PDw.nii", (0.02,))


def test_shift_jis_sidecar(bids):
    touch(bids, "sub-01/anat/sub-01_PDw.nii")
    (bids / "PDw.json").write_bytes(encode({"ProtocolName": "表示", "EchoTime": 0.02}, "cp932"))
    assert only_scan(bids).sources[0].echo_times == (0.02,)


@pytest.mark.parametrize("content", [b"", b'{"EchoTime": 0,02}', b"[]", codecs.BOM_UTF16 + b"{"])
def test_broken_sidecar_is_named(bids, content):
    touch(bids, "sub-01/anat/sub-01_PDw.nii")
    (bids / "PDw.json").write_bytes(content)
    with pytest.raises(InputError, match=r"PDw\.json"):
        only_scan(bids)


def test_each_entity_makes_a_scan_and_other_images_are_not_ours(bids):
    stems = [f"sub-01_{e}" for e in ("acq-a+b", "ce-gd", "chunk-1", "rec-x", "run-01", "run-1")]
    touch(bids, *(f"sub-01/anat/{stem}_{s}.nii.gz" for stem in stems for s in ("PDw", "T2w")))
    others = ("PDmap", "T2map", "echo-1_MEGRE", "inplaneT2", "acq-PDw_flip-1_mt-off_MPM", "T1w")
    touch(bids, *(f"sub-01/anat/sub-01_{name}.nii.gz" for name in others))
    touch(bids, "sub-01/anat/._sub-01_PDw.nii.gz", "derivatives/x/sub-01/anat/sub-01_PDw.nii")
    assert found(bids) == {stem: ["PDw", "T2w"] for stem in stems}


@pytest.mark.parametrize(
    "names",
    [
        ("PDw.nii", "PDw.nii.gz"),
        ("PD.nii", "PDw.nii", "T2w.nii"),
        ("PDT2.nii", "T2w.nii"),
        ("echo-1_T2w.nii", "echo-2_T2w.nii", "T2w.nii"),
        ("echo-1_MESE.nii", "echo-2_PDT2.nii"),
    ],
)
def test_ambiguous_pairing(bids, names):
    touch(bids, *(f"sub-01/anat/sub-01_{name}" for name in names))
    with pytest.raises(InputError, match="ambiguous") as error:
        only_scan(bids)
    assert all(name in str(error.value) for name in names)


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("anat/sub-02_PDw.nii", "sub-01"),
        ("ses-a/anat/sub-01_PDw.nii", "sub-01_ses-a"),
        ("anat/sub-01_run-1_acq-a_PDw.nii", "sub-01_acq-a_run-1"),
        ("anat/sub-01_old_PDw.nii", "sub-01_old"),
    ],
)
def test_misnamed_file_is_reported_and_can_be_forced(bids, name, stem):
    touch(bids, f"sub-01/{name}")
    with pytest.raises(InputError, match="misnamed"):
        only_scan(bids)
    dataset = Dataset(bids, validate=False)
    [group] = dataset.find()
    assert (group.stem, dataset.scan(group).sources[0].path) == (stem, bids / "sub-01" / name)


BOTH = ["PDw", "T2w"]


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"run": 2}, {"sub-01_acq-x_run-02": BOTH}),
        ({"acq": None, "bold": {"task": "rest"}}, {"sub-01": BOTH}),
        ({"acquisition": "*"}, {"sub-01_acq-x_run-02": BOTH}),
        ({"t2w": {"acquisition": "x"}}, {"sub-01_acq-x_run-02": BOTH}),
        ({"suffix": "T2w", "run": [None, 7]}, {"sub-01": ["T2w"]}),
        ({"acquisition": "^X", "regex_search": True}, {"sub-01_acq-x_run-02": BOTH}),
    ],
)
def test_filters(tmp_path, filters, expected):
    bids = tmp_path / "sub-99_acq-x_run-2"  # entities above the dataset must not count
    write_json(bids / "dataset_description.json", {"Name": "test", "BIDSVersion": "1.10.0"})
    touch(bids, *(f"sub-01/anat/sub-01_{e}{s}.nii" for e in ("", "acq-x_run-02_") for s in BOTH))
    assert found(bids, queries=parse_filters(filters)) == expected


@pytest.mark.parametrize("filters", [{"aquisition": "x"}, {"t2w": "x"}, {"pdw": {"colour": 1}}])
def test_a_mistyped_filter_is_not_ignored(tmp_path, filters):
    with pytest.raises(UsageError, match=r"filter\.json"):
        read_filter_file(write_json(tmp_path / "filter.json", filters))


def test_labels_select_exactly(bids):
    stems = ["sub-1_ses-a", "sub-1_ses-ab", "sub-10_ses-a", "sub-sub_ses-a"]
    touch(bids, *(f"{stem.replace('_', '/')}/anat/{stem}_PDw.nii" for stem in stems))
    assert list(found(bids, subjects=["1", "sub-1"])) == stems[:2]
    assert list(found(bids, subjects=["sub", "1"], sessions=["ses-a"])) == [stems[0], stems[3]]


def test_other_subjects_are_never_looked_at(bids, monkeypatch):
    touch(bids, *(f"sub-{n}/anat/sub-{n}_PDw.{e}" for n in range(1, 50) for e in ("nii", "json")))
    write_json(bids / "sub-7/anat/sub-7_PDw.json", {"EchoTime": 0.02})
    seen = set()

    def spy(real, path, *args, **keywords):
        seen.update(Path(os.fsdecode(path)).parts)
        return real(path, *args, **keywords)

    for name in ("scandir", "listdir", "stat", "lstat"):
        monkeypatch.setattr(os, name, partial(spy, getattr(os, name)))
    assert only_scan(bids, subjects=["7"]).sources[0].echo_times == (0.02,)
    assert {part for part in seen if part.startswith("sub-") and "_" not in part} == {"sub-7"}
