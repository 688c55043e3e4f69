"""However a double echo is stored, it comes out with its voxels in their places."""

import gzip
import io
import json
import shutil
import subprocess
import zipfile

import dcm2niix
import nibabel as nib
import numpy as np
import pydicom
import pytest
from dicom.archives import AXIAL, canonical, noise
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.fileset import FileSet
from scipy.spatial.transform import Rotation
from tools import app, read_json, snapshot, validation_errors

from benchmarks.comparison.dicom_writer import (
    DUAL,
    MAKERS,
    PD,
    T1,
    T2,
    Study,
    classic,
    enhanced,
    write,
)
from mrfseg_bids.dicom import archive as files

VOLUMES = noise(0)
OTHER = Study("MRN0815", "Thistlewood^Barnaby", "19480229", "20050102", "M")


def assert_imported(archive, affine=AXIAL, status=0):
    assert archive.run() == status
    assert archive.images() == ["sub-001_ses-01_PDw", "sub-001_ses-01_T2w"]
    for volume, name in zip(VOLUMES, ("PDw", "T2w"), strict=True):
        wanted = nib.as_closest_canonical(nib.Nifti1Image(volume.astype("f4"), affine))
        values, placed = canonical(next(archive.bids.rglob(f"*{name}.nii.gz")))
        np.testing.assert_allclose(values / values.max(), wanted.get_fdata() / volume.max(), 1e-5)
        np.testing.assert_allclose(placed, wanted.affine, atol=1e-3)


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1), (2, 0, 1)])
def test_each_maker_in_each_plane(archive, maker, order):
    tilt = np.eye(4)
    tilt[:3, :3] = Rotation.from_euler("xyz", (12, -5, 7), degrees=True).as_matrix()
    affine = tilt @ AXIAL[[*order, 3]]
    archive.put(classic(VOLUMES, affine, maker=maker))
    assert_imported(archive, affine)
    times = [read_json(path)["EchoTime"] for path in sorted(archive.bids.rglob("*w.json"))]
    assert times == [0.02, 0.1]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("maker", ["philips", "siemens", "ge"])
def test_enhanced(archive, maker, compressed):
    (dataset,) = enhanced(VOLUMES, AXIAL, maker=maker)
    if compressed:
        dataset.compress(uid.RLELossless)
    archive.put([dataset])
    assert_imported(archive)


def with_frames(dataset, order):
    dataset.PixelData = dataset.pixel_array[order].tobytes()
    frames = dataset.PerFrameFunctionalGroupsSequence
    dataset.PerFrameFunctionalGroupsSequence = [frames[index] for index in order]
    dataset.NumberOfFrames = len(order)
    return [dataset]


@pytest.mark.parametrize("maker", ["philips", "siemens"])
def test_enhanced_frames_in_no_order(archive, maker):
    order = np.random.default_rng(0).permutation(24)
    archive.put(with_frames(*enhanced(VOLUMES, AXIAL, maker=maker), order))
    assert_imported(archive)


def test_enhanced_frames_with_a_gap_fail(archive):
    archive.put(with_frames(*enhanced(VOLUMES, AXIAL), [*range(8), *range(10, 24)]))
    assert archive.run() == 1 and "slices are missing" in archive.column("reason")[0]


def test_enhanced_with_a_file_for_each_echo(archive):
    echoes = [
        with_frames(*enhanced(VOLUMES, AXIAL, maker="siemens"), range(n, 24, 2))[0] for n in (0, 1)
    ]
    echoes[1].InstanceNumber = 2
    archive.put(echoes)
    assert_imported(archive)


def test_enhanced_with_a_file_for_each_slice(archive):
    whole = (next(enhanced(VOLUMES, AXIAL, maker="siemens")) for _ in range(12))
    parts = [with_frames(dataset, [2 * n, 2 * n + 1])[0] for n, dataset in enumerate(whole)]
    for number, dataset in enumerate(parts, start=1):
        dataset.InstanceNumber = number
    archive.put(parts)
    assert_imported(archive)


def test_files_that_were_exported_again_under_new_uids(archive):
    again = list(classic(VOLUMES, AXIAL))
    for dataset in again:
        dataset.SOPInstanceUID = uid.generate_uid()
    archive.put([*classic(VOLUMES, AXIAL), *again])
    assert_imported(archive)


@pytest.mark.parametrize(
    "keyword", ["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"]
)
def test_a_series_without_geometry_fails(archive, keyword):
    archive.add(DUAL | {keyword: None})
    assert archive.run() == 1 and "where its voxels lie" in archive.column("reason")[0]


def test_no_edit_imports_half_of_a_stack(archive):
    datasets = archive.datasets(T1, slices=24)
    for dataset in datasets[::2]:
        dataset.EchoTime = 12.2
    archive.put(datasets)
    archive.run()
    archive.edit(1, becomes="T1w")
    assert archive.run() == 1 and "fall apart" in archive.column("reason")[0]


def test_echoes_in_two_series(archive):
    archive.put(classic(VOLUMES[1:], AXIAL, T2, number=3))
    archive.put(classic(VOLUMES[:1], AXIAL, PD, number=4))
    assert_imported(archive)


def jpeg2000(dataset):
    packed = io.BytesIO()
    Image.fromarray(dataset.pixel_array).save(packed, "JPEG2000", no_jp2=True)
    dataset.PixelData = encapsulate([packed.getvalue()])
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    dataset.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless


def stored_as(syntax):
    return lambda dataset: setattr(dataset.file_meta, "TransferSyntaxUID", syntax)


def big_endian(dataset):
    dataset.PixelData = dataset.pixel_array.byteswap().tobytes()
    stored_as(uid.ExplicitVRBigEndian)(dataset)


def without(*keywords):
    return lambda dataset: [delattr(dataset, keyword) for keyword in keywords]


CHANGES = {
    "implicit": stored_as(uid.ImplicitVRLittleEndian),
    "deflated": stored_as(uid.DeflatedExplicitVRLittleEndian),
    "big-endian": big_endian,
    "run-length": lambda dataset: dataset.compress(uid.RLELossless),
    "JPEG 2000": jpeg2000,
    "no echo numbers": without("EchoNumbers"),
    "no instance numbers": without("InstanceNumber"),
    "no UIDs": without("SeriesInstanceUID", "StudyInstanceUID"),
    "no sequence": without("ScanningSequence", "SequenceVariant", "ImageType"),
    "one UID for all": lambda dataset: setattr(dataset, "SOPInstanceUID", "1.2.3"),
    "numbers in no order": lambda d: setattr(d, "InstanceNumber", d.InstanceNumber * 7 % 25),
    "a long header": lambda d: d.private_block(0x19, "X", True).add_new(1, "OB", bytes(90_000)),
    "derived by a PACS": lambda dataset: setattr(dataset, "ImageType", "DERIVED\\SECONDARY"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_encoding(archive, change):
    datasets = list(classic(VOLUMES, AXIAL))
    for dataset in datasets:
        CHANGES[change](dataset)
    archive.put(datasets)
    assert_imported(archive)


def test_files_without_a_preamble(archive):
    for number, dataset in enumerate(classic(VOLUMES, AXIAL)):
        del dataset.file_meta
        pydicom.dcmwrite(archive.source / f"{number}.ima", dataset, implicit_vr=True)
    assert_imported(archive)


def test_a_cd_with_a_viewer_and_a_directory(archive):
    disc = FileSet()
    study = Study(tags={"StudyID": "1", "AccessionNumber": "", "StudyDescription": "Head"})
    for dataset in classic(VOLUMES, AXIAL, study=study):
        disc.add(dataset)
    disc.write(archive.source)
    for name, content in {"VIEWER.EXE": b"MZ\x90", "autorun.inf": b"", "v.jar": b"PK\3\4"}.items():
        (archive.source / name).write_bytes(content)
    (archive.source / "again").symlink_to(archive.source)
    assert_imported(archive)
    assert len(archive.rows()) == 1


def test_a_series_spread_over_deep_folders_with_copies(archive):
    for number, dataset in enumerate(classic(VOLUMES, AXIAL)):
        write(
            archive.source.joinpath(*"abcdefghijkl"[: number % 12]), [dataset], f"{number} \udce9"
        )
    copies = write(archive.source / "copy", classic(VOLUMES, AXIAL))
    copies[3].write_bytes(copies[3].read_bytes()[:-200])
    assert_imported(archive)
    assert archive.column("images") == ["24"]


def test_a_copy_under_new_uids_is_no_repeat_and_no_visit(archive):
    archive.put(classic(VOLUMES, AXIAL))
    archive.run()
    archive.put(classic(VOLUMES, AXIAL, DUAL | {"SeriesInstanceUID": "1.2"}))
    archive.put(classic(VOLUMES, AXIAL, DUAL | {"StudyInstanceUID": "1.3"}))
    assert_imported(archive)
    assert archive.column("reason")[1:] == ["a copy of series 1"] * 2


def test_the_same_voxels_on_another_day_get_a_warning(archive, caplog):
    for day in ("20040923", "20050923"):
        archive.put(classic(VOLUMES, AXIAL, DUAL, Study(day=day)))
    assert archive.run() == 0 and len(archive.images()) == 4
    assert "Series 2 has the voxels of series 1" in caplog.text


def test_phase_and_a_scout_within_the_series(archive):
    phase = list(classic(noise(1), AXIAL, DUAL | {"ImageType": "ORIGINAL\\PRIMARY\\P\\ND"}))
    scout = next(classic(noise(2), AXIAL[[2, 0, 1, 3]]))
    for dataset in (*phase, scout):
        dataset.InstanceNumber += 100
    scout.InstanceNumber = 0
    archive.put([*classic(VOLUMES, AXIAL), *phase, scout])
    assert_imported(archive)


def zipped(entries):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in entries.items():
            file.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def contents(tmp_path):
    return [path.read_bytes() for path in write(tmp_path / "loose", classic(VOLUMES, AXIAL))]


@pytest.mark.parametrize("form", ["in a folder", "in a zip", "given itself"])
def test_zip_files_write_nothing_by_their_members_names(archive, contents, tmp_path, form):
    names = ("../../out{}", f"{tmp_path}/out{{}}", "a/b/{}")
    content = zipped({names[n % 3].format(n): data for n, data in enumerate(contents)})
    path = archive.source / "export.2003"
    path.write_bytes(zipped({"inner.zip": content}) if form == "in a zip" else content)
    before = snapshot(archive.source)
    archive.source = path if form == "given itself" else archive.source
    assert_imported(archive)
    assert snapshot(path.parent) == before
    assert not list(tmp_path.parent.glob("out*")) + list(tmp_path.rglob("out*"))


def test_a_zip_is_unpacked_only_up_to_the_limit(archive, contents, monkeypatch):
    monkeypatch.setattr(files, "UNPACKED_GB", 0.001)
    padded = {str(n): data + bytes(100_000) for n, data in enumerate(contents)}
    (archive.source / "large.zip").write_bytes(zipped(padded))
    assert archive.run() == 1
    assert archive.column("reason") == ["it unpacks to more than 0.001 GB, which is the limit"]


def convert(source, target, *flags):
    target.mkdir(exist_ok=True)
    subprocess.run([dcm2niix.bin, *flags, "-o", target, source], check=True, capture_output=True)


@pytest.mark.parametrize(
    "flags", ["-z n", "-z y -ba n", "-f %p_%s", "-f %s_%d", "-f %i_%t_%s_%e", "-f %i/%t_%s_%n"]
)
@pytest.mark.parametrize("maker", ["old siemens", "philips"])
def test_a_folder_that_dcm2niix_has_converted(archive, tmp_path, flags, maker):
    write(tmp_path / "in", classic(VOLUMES, AXIAL, maker=maker))
    convert(tmp_path / "in", archive.source, *flags.split())
    assert_imported(archive)
    assert not any(word in archive.everything() for word in (b"Quill", b"MRN", b"20040923"))
    before = snapshot(archive.bids)
    (tmp_path / "above").mkdir()
    archive.source = archive.source.rename(tmp_path / "above/moved").parent
    for path in list(archive.source.rglob("*.nii")):
        path.with_suffix(".nii.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert archive.run() == 0
    assert snapshot(archive.bids) == before


@pytest.mark.parametrize("flags", ["-z n", "-ba n", "-f %i_%p_%s", "-f %n/%d"])
def test_converted_patients_in_one_folder_stay_apart(archive, tmp_path, flags):
    for seed, study in enumerate((Study(), OTHER)):
        write(tmp_path / f"in/{seed}a", classic(noise(seed), AXIAL, DUAL, study))
        t1 = T1 | {"SeriesDescription": "AX T1 (se)"}
        write(tmp_path / f"in/{seed}b", classic(noise(seed + 2), AXIAL, t1, study, 3))
    convert(tmp_path / "in", archive.source, *flags.split())
    assert archive.run() == 0
    wanted = [f"sub-00{n}_ses-01_{name}" for n in (1, 2) for name in ("PDw", "T1w", "T2w")]
    assert archive.images() == wanted


def test_names_that_clashed_join_no_two_series(archive, tmp_path):
    for seed, study in enumerate((Study(), OTHER)):
        write(tmp_path / f"in/{seed}a", classic(noise(seed), AXIAL, DUAL, study))
        write(tmp_path / f"in/{seed}b", classic(noise(seed + 2), AXIAL, T1, study, 3 + seed))
    convert(tmp_path / "in", archive.source, "-f", "%p_%s")
    assert archive.run() == 0
    assert len(set(archive.column("subject"))) == 4 and len(archive.images()) == 6


def test_the_same_names_in_another_patients_folder_are_another_patient(archive, tmp_path):
    for seed, study in enumerate((Study(), OTHER)):
        shutil.rmtree(archive.source)
        write(tmp_path / str(seed), classic(noise(seed), AXIAL, DUAL, study))
        convert(tmp_path / str(seed), archive.source, "-f", "%p_%s")
        assert archive.run() == 0
    assert archive.column("subject") == ["sub-001", "sub-002"]
    assert len(archive.images()) == 4


@pytest.mark.parametrize("flags", ["-z n", "-f %p_%s"])
def test_a_conversion_beside_its_dicom_is_left_out(archive, flags):
    archive.put(classic(VOLUMES, AXIAL))
    convert(archive.source, archive.source, *flags.split())
    assert_imported(archive)


def test_both_echoes_in_one_nifti_need_the_users_word(archive):
    image = nib.Nifti1Image(np.moveaxis(VOLUMES, 0, 3).astype("i2"), AXIAL)
    image.header["descrip"] = b"Quillfeather"
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"Quillfeather"))
    image.to_filename(archive.source / "scan.nii.gz")
    (archive.source / "scan.json").write_text(json.dumps({"EchoTime": 0.02, "RepetitionTime": 3}))
    assert archive.run() == 18
    assert archive.column("reason") == ["in doubt: 2 volumes have one echo time"]
    archive.edit(1, becomes="PD/T2")
    assert_imported(archive)
    assert b"Quillfeather" not in archive.everything()


def test_the_volumes_and_the_sides_are_those_of_the_nifti(archive, head, result, out):
    archive.put(classic((head.pd, head.t2), head.affine, DUAL | {"TE": (20, 120)}, maker="ge"))
    assert archive.run() == 0
    assert validation_errors(archive.bids) == []
    assert app(archive.bids, out, "--no-reports") == 0
    (dseg,) = out.rglob("sub-001_ses-01_dseg.nii.gz")
    np.testing.assert_array_equal(canonical(dseg)[0], canonical(result.dseg)[0])
    volumes = read_json(dseg.with_name("sub-001_ses-01_dseg.json"))["Volumes"]
    assert volumes == read_json(result.provenance)["Volumes"]
