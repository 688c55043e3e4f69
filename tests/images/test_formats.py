"""Formats other than single NIfTI files."""

from itertools import product

import h5py
import nibabel as nib
import numpy as np
import pytest
from images.scans import said
from scipy.io import netcdf_file
from tools import load_files, reorient

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images import companions, read_image

AXES = ("zspace", "yspace", "xspace")


def write_minc1(path, data, affine):
    with netcdf_file(path, "w") as file:
        for name, axis in zip(AXES, (2, 1, 0), strict=True):
            file.createDimension(name, data.shape[axis])
            scale = file.createVariable(name, "d", ())
            scale.step, scale.start, scale.spacing = (
                affine[axis, axis],
                affine[axis, 3],
                "regular__",
            )
        file.createVariable("image", "f", AXES)[:] = data.T
        for name in ("image-min", "image-max"):
            file.createVariable(name, "d", ())


def write_minc2(path, data, affine):
    with h5py.File(path, "w") as file:
        for name, axis in zip(AXES, (2, 1, 0), strict=True):
            scale = file.create_dataset(f"minc-2.0/dimensions/{name}", data=0)
            scale.attrs.update(
                step=affine[axis, axis], start=affine[axis, 3], spacing=np.bytes_("regular__")
            )
        image = file.create_dataset("minc-2.0/image/0/image", data=data.T.astype("f4"))
        image.attrs["dimorder"] = np.bytes_(",".join(AXES))
        for name in ("image-min", "image-max"):
            file.create_dataset(f"minc-2.0/image/0/{name}", data=0.0)


def with_nibabel(kind):
    return lambda path, *image: kind(*reorient(*image, (2, 0, 1), (1, -1, 1))).to_filename(path)


WRITERS = {
    "a.mgh": with_nibabel(nib.MGHImage),
    "a.mgz": with_nibabel(nib.MGHImage),
    "a.hdr": with_nibabel(nib.Nifti1Pair),
    "a.img": with_nibabel(nib.Nifti1Pair),
    "a.img.gz": with_nibabel(nib.Nifti2Pair),
    "a.mnc": write_minc1,
    "b.mnc": write_minc2,
}


@pytest.mark.parametrize("name", WRITERS)
def test_format(head, files, clean, tmp_path, name):
    WRITERS[name](tmp_path / name, head.pd, head.affine)
    scan = load_files(tmp_path / name, files[1])
    np.testing.assert_array_equal(scan.volume.channels, clean.channels)
    np.testing.assert_allclose(scan.volume.affine, clean.affine, atol=1e-3)
    assert scan.findings == ()


@pytest.mark.parametrize("name", ["a.mgz", "a.hdr"])
def test_outputs_are_nifti_on_the_input_grid(head, files, labels, tmp_path, out, name):
    WRITERS[name](tmp_path / name, head.pd, head.affine)
    written = nib.load(segment(tmp_path / name, files[1], output_dir=out, report=False).dseg)
    assert type(written) is nib.Nifti1Image
    np.testing.assert_allclose(written.affine, nib.load(tmp_path / name).affine, atol=1e-3)
    np.testing.assert_array_equal(nib.as_closest_canonical(written).dataobj, labels)


def test_analyze_warns_of_left_and_right(head, tmp_path):
    nib.AnalyzeImage(head.pd[::-1], np.diag([-4, 4, 4, 1])).to_filename(tmp_path / "a.img")
    scan = load_files(tmp_path / "a.img")
    np.testing.assert_array_equal(scan.volume.channels[0], head.pd.T)
    assert "does not record left and right" in said(scan, "warning")["orientation"]
    assert companions(tmp_path / "a.img") == [tmp_path / "a.img", tmp_path / "a.hdr"]


def write_par(path, head, echoes=(2, 1), types=(0,)):
    """A transverse double echo, with the late echo first and a scale factor for each slice.

    Images of another type than 0, the magnitude, are noise.
    """
    noise = np.random.default_rng(0).integers(0, 4096, head.pd.shape)
    nx, ny, count = head.pd.shape
    general = {
        "Max. number of slices/locations": count,
        "Max. number of echoes": len(echoes),
        "Max. number of dynamics": 1,
        "Dynamic scan      <0=no 1=yes> ?": 0,
        "Repetition time [ms]": 3300,
        "Angulation midslice(ap,fh,rl)[degr]": "0 0 0",
        "Off Centre midslice(ap,fh,rl) [mm]": "0 0 0",
        "Diffusion         <0=no 1=yes> ?": 0,
        "Max. number of diffusion values": 1,
        "Max. number of gradient orients": 1,
    }
    lines = ["# CLINICAL TRYOUT             Research image export tool     V4.2"]
    lines += [f".    {key} :   {value}" for key, value in general.items()]
    planes = []
    for k in range(count):
        for kind, echo in product(types, echoes):
            time, values = (20, head.pd) if echo == 1 else (120, head.t2)
            values = noise if kind else values
            scale = 1 + k % 3
            lines.append(
                f"{k + 1} {echo} 1 1 {kind} 1 {len(planes)} 16 100 {nx} {ny} 0 1 {scale} "
                f"0 0 0 0 0 0 0 0 4 0 0 1 0 2 4 4 {time} 0 0 0 1 90 0 0 0 1 0 1 1 7 0 0 0 0 1"
            )
            planes.append(values[::-1, ::-1, k].T.astype("<u2") * np.uint16(scale))
    path.write_text("\n".join(lines) + "\n")
    path.with_suffix(".REC").write_bytes(np.array(planes).tobytes())


def test_the_phase_of_a_par_rec_is_no_echo(head, clean, tmp_path):
    write_par(tmp_path / "a.PAR", head, echoes=[1], types=(3, 0))
    volume = load_files(tmp_path / "a.PAR").volume
    np.testing.assert_allclose(volume.channels, clean.channels[:1], rtol=1e-6)
    write_par(tmp_path / "a.PAR", head, types=[3])
    with pytest.raises(InputError, match=r"a\.PAR holds only phase"):
        load_files(tmp_path / "a.PAR")


@pytest.mark.parametrize("types", [(0,), (3, 0), (0, 1, 2, 3)])
def test_par_rec(head, clean, tmp_path, types):
    write_par(tmp_path / "a.PAR", head, types=types)
    scan = load_files(tmp_path / "a.PAR")
    np.testing.assert_allclose(scan.volume.channels, clean.channels, rtol=1e-6)
    assert (scan.order, [c.echo_time for c in scan.channels]) == ("EchoTime", [0.02, 0.12])
    assert scan.findings == ()


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(head, tmp_path, name):
    WRITERS[name](tmp_path / name, head.pd, head.affine)
    largest = max(companions(tmp_path / name), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:50_000])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_image(tmp_path / name)


@pytest.mark.parametrize(("kept", "lost"), [("a.hdr", "a.img"), ("a.img", "a.hdr")])
def test_half_a_pair_names_the_other_half(head, tmp_path, kept, lost):
    WRITERS[kept](tmp_path / kept, head.pd, head.affine)
    (tmp_path / lost).unlink()
    with pytest.raises(InputError, match=f"{kept} cannot be read without {lost}"):
        read_image(tmp_path / kept)


@pytest.mark.parametrize("start", [bytes(128) + b"DICM", b"\x08\0\x05\0"])
@pytest.mark.parametrize("name", ["IM0001", "1.dcm", "1.img", ""])
def test_dicom_points_to_the_import(tmp_path, start, name):
    (tmp_path / (name or "IM0001")).write_bytes(start + bytes(1000))
    with pytest.raises(InputError, match=r"is DICOM.*mrfseg-import"):
        load_files(tmp_path / name)
