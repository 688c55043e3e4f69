"""ANTs applies a transform rightly however ITK reads the headers, or a finding says it may not."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import from_matvec

from mrfseg_bids.images import read_image, write_image
from mrfseg_bids.images.frame import Frame, Rearranged
from mrfseg_bids.images.itk import (
    Reading,
    as_itk_reads,
    between_visits,
    itk_transform,
    warp_reading,
)
from mrfseg_bids.inputs.scan import Source
from mrfseg_bids.simulation.anatomy import random_motion

SHAPE = 10, 12, 14
PLAIN = from_matvec(np.diag([3.0, 4, 5]), (-15, -22, -30))
MOVED = random_motion(12, 8, 0) @ PLAIN
SHEARED = MOVED @ from_matvec([[1, 0.2, 0], [0, 1, 0.1], [0, 0, 1]])
MOTION = random_motion(3, 5, 1)
#: The sform and the qform, each with its code.
READ_ALIKE = {
    "equal": ((MOVED, 2), (MOVED, 1)),
    "sform alone": ((MOVED, 2), (PLAIN, 0)),
    "qform alone": ((PLAIN, 0), (MOVED, 1)),
    "scanner's sform": ((MOVED, 1), (PLAIN, 1)),
}
READ_OTHERWISE = {
    "coregistered": ((MOVED, 2), (PLAIN, 1)),
    "sheared": ((SHEARED, 1), (PLAIN, 1)),
    "scaled": ((MOVED @ np.diag([1.2, 1, 1, 1]), 1), (PLAIN, 0)),
    "neither": ((PLAIN, 0), (PLAIN, 0)),
}


def frame(
    path, sform=(PLAIN, 1), qform=(PLAIN, 1), kind=nib.Nifti1Image, units="mm", negative=False
):
    """An image whose values are linear in space, so that interpolation leaves them exact."""
    values = np.tensordot([1, 3, 7], np.indices(SHAPE), 1).astype(np.float32)
    image = kind(values, None if issubclass(kind, nib.Nifti1Pair) else sform[0])
    if isinstance(image, nib.Nifti1Pair):
        image.header.set_sform(*sform)
        image.header.set_qform(*qform)
        image.header.set_xyzt_units(units)
    image.to_filename(path)
    if negative:
        header = image.header.copy()
        header["pixdim"][1] *= -1
        path.write_bytes(header.binaryblock + path.read_bytes()[header.sizeof_hdr :])
    read = read_image(path)
    return Frame(Source(path, path.name), 0, 1, None, None, read.data[0], read.grid)


def of_visits(matrix, *frames):
    return between_visits(matrix, *map(Reading.of, frames))


def check_with_ants(first, other, folder, convert=as_itk_reads):
    """Resample ``other`` onto an output. Returns whether the transform was changed, and why."""
    import ants

    matrix, findings = convert(MOTION, first, other)
    write_image(folder / "dseg.nii.gz", first.values, first.grid)
    (folder / "xfm.txt").write_text(itk_transform(matrix))
    images = (ants.image_read(str(path)) for path in (folder / "dseg.nii.gz", other.source.path))
    theirs = ants.apply_transforms(*images, [str(folder / "xfm.txt")]).numpy().ravel()
    to_other = np.linalg.inv(other.grid.stored_affine) @ MOTION @ first.grid.stored_affine
    places = nib.affines.apply_affine(to_other, np.indices(SHAPE).reshape(3, -1).T)
    inside = ((places > 0) & (places < np.subtract(SHAPE, 1))).all(axis=1)
    assert inside.sum() > 100
    np.testing.assert_allclose(theirs[inside], places[inside] @ [1, 3, 7], atol=0.01)
    return not np.array_equal(matrix, MOTION), " ".join(found.message for found in findings)


@pytest.mark.parametrize("convert", [as_itk_reads, of_visits])
@pytest.mark.parametrize("odd", ["first", "other"])
@pytest.mark.parametrize("forms", READ_ALIKE | READ_OTHERWISE)
def test_the_transform_is_for_itks_reading(tmp_path, forms, odd, convert):
    frames = {name: frame(tmp_path / f"{name}.nii") for name in ("first", "other")}
    frames[odd] = frame(tmp_path / "odd.nii", *(READ_ALIKE | READ_OTHERWISE)[forms])
    changed, said = check_with_ants(*frames.values(), tmp_path, convert)
    assert changed == bool(said) == ("odd.nii" in said) == (forms in READ_OTHERWISE)


def test_mgh_is_read_alike(tmp_path):
    other = frame(tmp_path / "other.mgz", (MOVED, 1), kind=nib.MGHImage)
    assert check_with_ants(frame(tmp_path / "first.nii"), other, tmp_path) == (False, "")


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("odd.hdr", {"kind": nib.Spm2AnalyzeImage}),
        ("odd.nii", {"negative": True}),
        ("odd.nii", {"sform": (SHEARED, 1), "qform": (PLAIN, 0)}),
        ("odd.nii", {"sform": (np.diag([0.001] * 3 + [1]) @ PLAIN, 1), "units": "meter"}),
    ],
)
@pytest.mark.parametrize("convert", [as_itk_reads, of_visits])
def test_a_file_that_ants_may_misplace_is_named(tmp_path, name, header, convert):
    first, other = frame(tmp_path / "first.nii"), frame(tmp_path / name, **header)
    matrix, [finding] = convert(MOTION, first, other)
    assert matrix is MOTION and f"ANTs may misplace or refuse {name}" in finding.message


def test_the_warp_of_a_file_that_ants_may_misplace_has_a_warning(tmp_path):
    assert warp_reading(frame(tmp_path / "plain.nii"))[1] == []
    _, [finding] = warp_reading(frame(tmp_path / "odd.nii", (SHEARED, 1), (PLAIN, 0)))
    assert finding.level == "warning" and "odd.nii" in finding.message


def test_slices_that_were_put_in_order_are_named(tmp_path):
    first, other = (frame(tmp_path / name) for name in ("first.nii", "odd.nii"))
    moved = Rearranged(other.grid, 0, np.arange(SHAPE[2]))
    _, [finding] = as_itk_reads(MOTION, first, replace(other, rearranged=moved))
    assert "ANTs may misplace or refuse odd.nii" in finding.message
