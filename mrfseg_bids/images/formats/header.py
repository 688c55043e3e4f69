"""What a header says, checked before any voxel is read."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.spatialimages import HeaderDataError

from ...core.findings import NOTE, WARNING, Finding
from ...errors import InputError, not_fetched
from ...files.dicom import ADVICE, holds_dicom, is_dicom
from ...files.text import POINTERS
from ..grid import Affine, Grid, displacement_mm

#: The most voxels in a file, over all its volumes. A whole head at 0.5 mm has 60 million.
MAX_VOXELS = 512_000_000
#: The bytes that ``parse_header`` needs.
HEADER_BYTES = nib.Nifti2Header.sizeof_hdr

_SPACING_MM = (0.01, 50)
MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # metres and microns, in NIfTI's codes

#: Takes nibabel's remarks on the harmless flaws that it repairs.
_repairs = logging.Logger(__name__, level=logging.CRITICAL + 1)


@dataclass(frozen=True)
class Header:
    """A grid, the number of 3D volumes on it, and doubts about it.

    ``echo_times`` holds each volume's in seconds, where the format records them.
    """

    grid: Grid
    volumes: int
    findings: tuple[Finding, ...]
    echo_times: tuple[float, ...] = ()


def refuse_dicom(path: Path, start: bytes) -> None:
    """Raise an ``InputError`` if a file with this start is DICOM, or a zip file that holds it."""
    if is_dicom(start) or (start.startswith(b"PK") and holds_dicom(path)):
        raise InputError(f"{path} is DICOM; {ADVICE}.")


def parse_header(path: Path, block: bytes) -> nib.Nifti1Header:
    """Parse the first ``HEADER_BYTES`` of an inflated file as a NIfTI-1 or NIfTI-2 header."""
    if not block:
        raise InputError(f"{path} is empty.")
    if block.startswith(POINTERS):
        raise not_fetched(path)
    for kind in (nib.Nifti1Header, nib.Nifti2Header):
        size = kind.sizeof_hdr
        for order, endianness in (("little", "<"), ("big", ">")):
            if block[:4] != size.to_bytes(4, order):  # type: ignore[arg-type]
                continue
            if len(block) < size:
                raise InputError(f"{path} is truncated: it ends inside its header.")
            header = kind(block[:size], endianness, check=False)
            if header["magic"].item() == kind.single_magic:
                return header
    refuse_dicom(path, block)
    raise InputError(
        f"{path} is not a NIfTI image, nor named as MGH, Analyze, MINC or PAR/REC files are."
    )


def checked_shape(path: Path, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Return a file's shape, or raise an ``InputError`` if it is not 3D or more, or too large."""
    shape = tuple(int(size) for size in sizes)
    described = " x ".join(map(str, shape))
    if len(shape) < 3 or min(shape) < 1:
        raise InputError(f"{path} is not a 3D image: its shape is {described}.")
    if math.prod(shape) > MAX_VOXELS:
        raise InputError(
            f"{path} is too large: {described} is over the limit of {MAX_VOXELS:,} voxels."
        )
    return shape


def _in_mm(affine: Affine, header: nib.Nifti1Header) -> Affine | None:
    """Return the affine in millimetres, or None if it cannot describe a scan.

    Headers often name the wrong unit, so one that gives absurd voxels is passed over.
    """
    if not np.isfinite(affine).all():
        return None
    spacing = nib.affines.voxel_sizes(affine)
    if abs(np.linalg.det(affine[:3, :3])) <= 0.1 * spacing.prod():
        return None
    for unit in (MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0), 1.0):
        if _SPACING_MM[0] <= unit * spacing.min() and unit * spacing.max() <= _SPACING_MM[1]:
            return np.diag([unit, unit, unit, 1.0]) @ affine
    return None


def _coded_affine(header: nib.Nifti1Header, form: str) -> Affine | None:
    try:
        affine, code = getattr(header, f"get_{form}")(coded=True)
    except ValueError:  # a quaternion that is no rotation
        return None
    return _in_mm(affine, header) if code else None


def _affine(
    path: Path, header: nib.Nifti1Header, shape: tuple[int, ...]
) -> tuple[Affine, Finding | None]:
    """Return the sform, else the qform, else the voxel sizes alone; and any doubt about it."""
    sform, qform = _coded_affine(header, "sform"), _coded_affine(header, "qform")
    if sform is not None:
        apart = 0.0 if qform is None else displacement_mm(sform, qform, shape)
        doubt = f"The qform and sform of {path.name} disagree by {apart:.0f} mm; the sform is used."
        if qform is not None and (np.diag(np.linalg.solve(sform, qform))[:3] <= 0).any():
            doubt += " Their axes point different ways, so left and right are unsure."
            return sform, Finding("orientation", WARNING, doubt)
        return sform, Finding("geometry", NOTE, doubt) if apart > 1 else None
    if qform is not None:
        doubt = f"The sform of {path.name} is unusable; the qform is used."
        return qform, Finding("geometry", NOTE, doubt) if header["sform_code"] else None
    if not header["sform_code"] and not header["qform_code"]:
        affine = _in_mm(header.get_base_affine(), header)
        if affine is not None:
            doubt = f"{path.name} has no qform or sform; it is taken to be stored as LAS."
            return affine, Finding("orientation", WARNING, doubt)
    raise InputError(
        f"{path} has no usable geometry: its axes must span three dimensions, "
        f"with voxels of {_SPACING_MM[0]} to {_SPACING_MM[1]} mm."
    )


def _sizes_and_codes(header: nib.Nifti1Header) -> list[float]:
    return [*header["pixdim"][1:4], int(header["qform_code"]), int(header["sform_code"])]


def check_header(path: Path, header: nib.Nifti1Header) -> Header:
    """Return what a header says of the grid. Raise an ``InputError`` unless it describes a scan."""
    stored = _sizes_and_codes(header)
    try:
        header.check_fix(logger=_repairs)
        header.get_slope_inter()
        shape = checked_shape(path, header.get_data_shape())
    except (HeaderDataError, ValueError, OverflowError) as error:
        raise InputError(f"{path} has a damaged header: {error}.") from None
    if header.get_data_dtype().kind not in "iuf":
        kind = header.get_value_label("datatype")
        raise InputError(f"{path} holds {kind} values, where a magnitude image is needed.")
    affine, doubt = _affine(path, header, shape[:3])
    oriented = bool(header["sform_code"] or header["qform_code"])
    grid = Grid(shape[:3], affine, header, stored != _sizes_and_codes(header), oriented)
    return Header(grid, math.prod(shape[3:]), (doubt,) if doubt else ())
