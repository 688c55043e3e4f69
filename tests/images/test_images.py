"""Every way of storing a scan gives the engine what the clean files give it."""

import gzip
import shutil
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from tools import agreement, load, load_files, reorient, save

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images import read_image, write_image

TILT = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, -0.05, 0.25), [3, -8, 12])


def store(head, folder, make, extension=".nii.gz"):
    paths = [folder / f"{name}{extension}" for name in ("pd", "t2")]
    for path, data in zip(paths, (head.pd, head.t2), strict=True):
        make(data, head.affine).to_filename(path)
    return paths


def typed(dtype):
    def make(data, affine):
        header = nib.Nifti1Header(endianness=dtype[0])
        header.set_data_dtype(dtype)
        return nib.Nifti1Image(data.astype(dtype), affine, header)

    return make


def scaled(data, affine):
    image = nib.Nifti1Image((data - 100) * 4, affine)
    image.header.set_slope_inter(0.25, 100)
    return image


def with_forms(qform, sform):
    def make(data, affine):
        image = nib.Nifti1Image(data, None)
        image.set_qform(qform @ affine, code=1)
        image.set_sform(None if sform is None else sform @ affine, code=0 if sform is None else 2)
        return image

    return make


def in_units(unit, scale):
    def make(data, affine):
        image = nib.Nifti1Image(data, np.diag([scale, scale, scale, 1]) @ affine)
        image.header.set_xyzt_units(unit)
        return image

    return make


def with_extension(data, affine):
    image = nib.Nifti1Image(data, affine)
    image.header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"x" * 1000))
    return image


FORMS = {
    **{dtype: typed(dtype) for dtype in ("<u2", ">i2", "<i4", ">u4", "<i8", ">f4", "<f4", "<f8")},
    "nifti2": nib.Nifti2Image,
    "slope": scaled,
    "fourth axis": lambda data, affine: nib.Nifti1Image(data[..., None], affine),
    "fifth axis": lambda data, affine: nib.Nifti1Image(data[..., None, None], affine),
    "qform only": with_forms(np.eye(4), None),
    "sagittal": lambda *image: nib.Nifti1Image(*reorient(*image, (2, 0, 1), (-1, -1, 1))),
    "metres": in_units("meter", 0.001),
    "mm called metres": in_units("meter", 1),
    "extension": with_extension,
}


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
@pytest.mark.parametrize("form", FORMS)
def test_stored_form(head, clean, tmp_path, form, extension):
    scan = load_files(*store(head, tmp_path, FORMS[form], extension))
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)
    np.testing.assert_allclose(scan.volume.affine, clean.affine, atol=1e-3)
    assert scan.volume.channels.flags.c_contiguous
    assert scan.findings == ()


def test_canonical_order_is_the_transpose_of_ras(head, clean):
    np.testing.assert_array_equal(clean.channels[0], head.pd.T)
    assert nib.aff2axcodes(clean.affine) == ("S", "A", "R")
    np.testing.assert_allclose(clean.affine @ [3, 2, 1, 1], head.affine @ [1, 2, 3, 1])


@pytest.mark.parametrize("form", [*FORMS, "oblique", "disagreeing"])
def test_outputs_keep_geometry_and_codes(head, tmp_path, form):
    extra = {"oblique": with_forms(TILT, TILT), "disagreeing": with_forms(TILT, np.eye(4))}
    path, _ = store(head, tmp_path, (FORMS | extra)[form])
    image = read_image(path)
    write_image(tmp_path / "out.nii.gz", (image.data[0] % 7).astype(np.uint8), image.grid)
    source, written = nib.load(path), nib.load(tmp_path / "out.nii.gz")
    assert type(written) is type(source)
    for field in ("qform_code", "sform_code", "xyzt_units"):
        assert written.header[field] == source.header[field]
    np.testing.assert_array_equal(written.get_qform(), source.get_qform())
    np.testing.assert_array_equal(written.get_sform(), source.get_sform())
    assert np.asanyarray(written.dataobj).dtype == np.uint8
    np.testing.assert_array_equal(written.dataobj, source.get_fdata().squeeze() % 7)


def test_disagreeing_forms_warn_and_the_sform_wins(head, clean, tmp_path):
    scan = load_files(*store(head, tmp_path, with_forms(TILT, np.eye(4))))
    np.testing.assert_allclose(scan.volume.affine, clean.affine)
    assert "qform and sform of pd.nii.gz disagree" in scan.findings[0].message


def test_an_empty_sform_gives_way_to_the_qform(head, clean, tmp_path):
    image = nib.Nifti1Image(head.pd, None)
    image.header.set_qform(head.affine, code=1)
    image.header["sform_code"] = 1
    image.to_filename(tmp_path / "pd.nii")
    scan = read_image(tmp_path / "pd.nii").header
    np.testing.assert_allclose(scan.grid.affine, clean.affine, atol=1e-3)
    assert "the qform is used" in scan.findings[0].message


def test_no_orientation_warns(head, tmp_path):
    image = nib.Nifti1Image(head.pd, None)
    image.header.set_zooms((4, 4, 4))
    image.to_filename(tmp_path / "pd.nii")
    assert "no qform or sform" in read_image(tmp_path / "pd.nii").header.findings[0].message


def test_compression_is_told_from_the_content(files, clean, tmp_path):
    shutil.copy(files[0], tmp_path / "pd.nii")
    (tmp_path / "t2.nii.gz").write_bytes(gzip.decompress(files[1].read_bytes()))
    scan = load_files(tmp_path / "pd.nii", tmp_path / "t2.nii.gz")
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)


def with_holes(data, head):
    data = data.astype(np.float32)
    data.ravel()[::397] = np.resize([np.nan, np.inf, -np.inf], data.ravel()[::397].size)
    data[:, :, -2:] = np.nan
    return data


def defaced(data, head):
    face = ~ndimage.binary_dilation(np.isin(head.truth, (1, 2, 3)), iterations=2)
    face[:, : data.shape[1] * 2 // 3] = face[:, :, data.shape[2] // 2 :] = False
    return data * ~face


CHANGES = {
    "holes": (with_holes, 0.98),
    "eight bits": (lambda data, _: (data / data.max() * 255).round().astype(np.uint8), 0.97),
    "defaced": (defaced, 0.96),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed_voxels_give_the_same_labels(head, labels, tmp_path, change):
    function, bar = CHANGES[change]
    paths = store(
        head, tmp_path, lambda data, affine: nib.Nifti1Image(function(data, head), affine)
    )
    result = segment(*paths, output_dir=tmp_path / "out", report=False)
    assert agreement(load(result.dseg), labels) > bar
    assert np.isfinite(load(result.preproc["PDw"])).all()
    assert any("NaN or infinite" in text for text in result.warnings) == (change == "holes")


def test_zero_padding(head, labels, tmp_path):
    shift = nib.affines.from_matvec(np.eye(3), [-9, -4, 0])

    def pad(data, affine):
        return nib.Nifti1Image(np.pad(data, ((9, 14), (4, 4), (0, 20))), affine @ shift)

    result = segment(*store(head, tmp_path, pad), output_dir=tmp_path / "out", report=False)
    padded = load(result.dseg)
    assert np.array_equal(padded[9:-14, 4:-4, :-20], labels)
    assert not padded[:9].any()


def test_skull_stripped(head, labels, tmp_path):
    brain = np.isin(head.truth, (1, 2, 3))
    paths = store(head, tmp_path, lambda data, affine: nib.Nifti1Image(data * brain, affine))
    result = segment(*paths, output_dir=tmp_path / "out", report=False)
    stripped, inner = load(result.dseg), ndimage.binary_erosion(brain)
    assert agreement(stripped[inner], labels[inner]) > 0.93
    assert not stripped[~brain].any()
    assert '"SkullStripped": true' in (tmp_path / "out/desc-preproc_PDw.json").read_text()


def test_oblique_slices(head, labels, tmp_path):
    paths = store(head, tmp_path, with_forms(TILT, TILT))
    result = segment(*paths, output_dir=tmp_path / "out", report=False)
    assert agreement(load(result.dseg), labels) > 0.96


def damaged(content):
    middle = len(content) // 2
    return content[:middle] + bytes(20) + content[middle + 20 :]


BROKEN = {
    "empty": (lambda content: b"", "is empty"),
    "half": (lambda content: content[: len(content) // 2], "is truncated"),
    "half, uncompressed": (lambda content: gzip.decompress(content)[:9000], "is truncated"),
    "half a header": (lambda content: gzip.decompress(content)[:100], "is truncated"),
    "no checksum": (lambda content: content[:-6], "is truncated"),
    "changed bytes": (damaged, "is damaged|is truncated"),
    "wrong checksum": (lambda content: content[:-8] + bytes(4) + content[-4:], "is damaged"),
    "web page": (lambda content: b"<html>404</html>" * 50, "is not a NIfTI image"),
    "annex pointer": (lambda content: b"/annex/objects/MD5E-s1--a.nii.gz\n", ".*datalad get"),
}


@pytest.mark.parametrize("kind", BROKEN)
def test_broken_file(files, tmp_path, kind):
    change, cause = BROKEN[kind]
    path = tmp_path / "t2.nii.gz"
    path.write_bytes(change(files[1].read_bytes()))
    with pytest.raises(InputError, match=f"t2.nii.gz ({cause})"):
        load_files(files[0], path)


@pytest.mark.parametrize(
    ("data", "scale", "cause"),
    [
        (np.full((9, 9, 9), 7, np.int16), 1, "constant image"),
        (np.full((9, 9, 9), np.nan, np.float32), 1, "constant image"),
        (np.eye(9, dtype=np.float32), 1, "not a 3D image"),
        (np.ones((9, 9, 9), np.complex64), 1, "complex64 values"),
        (np.ones((9, 9, 9), np.int16), 1000, "no usable geometry"),
        (np.ones((9, 9, 9, 5), np.int16), 1, "5 volumes"),
    ],
)
def test_unusable_image(tmp_path, data, scale, cause):
    path = save(tmp_path / "pd.nii", data, np.diag([scale, scale, scale, 1]))
    with pytest.raises(InputError, match=cause) as error:
        load_files(path)
    assert str(path) in str(error.value)


def test_link_that_was_not_fetched(tmp_path):
    (tmp_path / "pd.nii.gz").symlink_to("../.git/annex/objects/absent")
    with pytest.raises(InputError, match=r"pd\.nii\.gz .*datalad get"):
        load_files(tmp_path / "pd.nii.gz")


def test_too_large_is_refused_before_allocating(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((1000, 1000, 513))
    (tmp_path / "pd.nii").write_bytes(header.binaryblock + bytes(4))
    tracemalloc.start()
    with pytest.raises(InputError, match=r"too large.*512,000,000"):
        load_files(tmp_path / "pd.nii")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize("kind", ["noise", "ramp", "cube"])
def test_not_a_head(head, tmp_path, out, kind):
    rng, shape = np.random.default_rng(0), head.pd.shape
    pattern = {
        "noise": np.zeros(shape),
        "ramp": np.indices(shape).sum(axis=0) * 10.0,
        "cube": np.pad(np.full(np.subtract(shape, 20), 800.0), 10),
    }[kind]
    paths = [
        save(tmp_path / name, abs(pattern + rng.normal(0, 20, shape)), head.affine)
        for name in ("pd.nii", "t2.nii")
    ]
    with pytest.raises(InputError, match=r"pd\.nii.* cannot be segmented: \w"):
        segment(*paths, output_dir=out, align=False)
    assert not list(out.glob("[!.]*"))


@pytest.mark.parametrize(
    "tail", [b"x", b"\x1f", bytes(512), b"junk" * 1000, b"\x1f\x8b\x08 broken"]
)
def test_bytes_after_the_end_are_ignored(files, clean, tmp_path, tail):
    path = tmp_path / "pd.nii.gz"
    path.write_bytes(files[0].read_bytes() + tail)
    np.testing.assert_array_equal(read_image(path).data[0], clean.channels[0])


def test_a_file_of_several_gzip_members(files, clean, tmp_path):
    content, path = gzip.decompress(files[0].read_bytes()), tmp_path / "pd.nii.gz"
    path.write_bytes(b"".join(map(gzip.compress, (content[:99], content[99:5000], content[5000:]))))
    np.testing.assert_array_equal(read_image(path).data[0], clean.channels[0])
