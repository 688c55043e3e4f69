"""Finding and pairing the scans of a dataset."""

import codecs
import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from inputs.names_only import add, only_scan, scans, touch
from tools import Head, save, write_json

from mrfseg_bids.errors import InputError
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.find import Dataset
from mrfseg_bids.inputs.query import read_filter_file
from mrfseg_bids.simulation.head import simulate_head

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


def test_dir_is_an_entity_of_mese_alone(bids):
    add(bids, "dir-AP_run-1_echo-1_MESE dir-AP_run-1_echo-2_MESE dir-PA_T2w")
    mese, other = scans(bids).items()
    assert mese == ("sub-1_dir-AP_run-1", "dir-AP_run-1_echo-1_MESE dir-AP_run-1_echo-2_MESE")
    assert "'dir-PA' is not an entity of a T2w image" in other[1]


def test_the_volumes_of_a_pdt2_are_pd_and_then_t2_where_the_images_cannot_tell(bids):
    head = Head.of(simulate_head(4.0, repetition_time=1.8, echo_times=(0.03, 0.08)))
    put(bids, head, [("PDT2", "pd t2", None)])
    scan = load_scan(only_scan(bids))
    assert (scan.order, [channel.index for channel in scan.channels]) == ("names", [0, 1])


@pytest.mark.parametrize(
    ("link", "stem"),
    [
        ("sub-2", "sub-2"),
        ("sub-1/ses-b", "sub-1_ses-b"),
        ("sub-1/ses-b/anat", "sub-1_ses-b"),
    ],
)
def test_a_folder_that_is_a_link_to_nowhere_fails_and_leaves_the_rest(bids, link, stem):
    add(bids, "ses-a_T2w")
    (bids / link).parent.mkdir(exist_ok=True)
    (bids / link).symlink_to("absent")
    problem = f"{bids / link} is a link to absent, which cannot be reached."
    expected = {"sub-1_ses-a": "ses-a_T2w", stem: problem}
    assert scans(bids) == scans(bids, subjects=["1", stem[4]], sessions=["a", "b"]) == expected


def test_the_scanner_is_described_from_all_sidecars(bids):
    add(bids, "PDw T2w")
    write_json(bids / "T2w.json", {"Manufacturer": "GE", "MagneticFieldStrength": 1.494})
    own = {"ManufacturersModelName": "Signa_HDx", "StationName": "MR1", "DeviceSerialNumber": 7}
    write_json(bids / "sub-1/anat/sub-1_T2w.json", own | {"SoftwareVersions": {"odd": None}})
    scanners = [source.scanner for source in only_scan(bids).sources]
    assert scanners == ["", "GE, Signa HDx, 1.5 T, no. 7"]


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
