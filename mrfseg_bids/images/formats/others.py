"""Read the other formats that archives hold, through nibabel. They are known by their names."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ...errors import InputError, not_fetched, reading
from ...files.text import POINTERS
from .header import Header, check_header, checked_shape, refuse_dicom

#: The formats' names by extension, which ``.gz`` may follow.
_NAMES = {
    ".mgh": "MGH",
    ".mgz": "MGH",
    ".hdr": "Analyze or NIfTI",
    ".img": "Analyze or NIfTI",
    ".mnc": "MINC",
    ".par": "PAR/REC",
    ".rec": "PAR/REC",
}
_PARTNERS = {".hdr": ".img", ".img": ".hdr", ".par": ".rec", ".rec": ".par"}
#: Image types of PAR/REC.
_MAGNITUDE, _IMAGINARY, _PHASE = 0, 2, 3


def _split(path: Path) -> tuple[str, str, str]:
    """Return a name's stem, its extension and any ``.gz``."""
    inner = Path(path.stem) if path.suffix.lower() == ".gz" else Path(path.name)
    return inner.stem, inner.suffix, path.name[len(inner.name) :]


def format_name(path: Path) -> str | None:
    """Return the format that a name implies, or None for single-file NIfTI and unknown names."""
    return _NAMES.get(_split(path)[1].lower())


def is_image(path: Path) -> bool:
    """Return whether a file is named as an image in any format that mrfseg reads."""
    return _split(path)[1].lower() in (".nii", *_NAMES)


def _partner(path: Path) -> Path | None:
    """Return the other half of an image that takes two files, or None if it takes one."""
    stem, extension, packed = _split(path)
    if (other := _PARTNERS.get(extension.lower())) is None:
        return None
    return path.with_name(stem + (other.upper() if extension.isupper() else other) + packed)


def companions(path: Path) -> list[Path]:
    """Return all the files that hold an image, this one first. SPM keeps geometry in a ``.mat``."""
    if (partner := _partner(path)) is None:
        return [path]
    others = partner, path.with_name(f"{_split(path)[0]}.mat")
    return [path, *(other for other in others if other.exists())]


def _check_files(path: Path) -> None:
    partner = _partner(path)
    alone = partner is not None and not os.path.lexists(partner)
    for part in (path,) if partner is None or alone else (path, partner):
        with reading(part), part.open("rb") as file:
            start = file.read(132)
        if start.startswith(POINTERS):
            raise not_fetched(part)
        if not start:
            raise InputError(f"{part} is empty.")
    if partner is not None and alone:
        refuse_dicom(path, start)  # some scanners end its names with .img
        raise InputError(f"{path} cannot be read without {partner.name}.")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    _check_files(path)
    name = format_name(path)
    options = {"scaling": "fp", "strict_sort": True} if name == "PAR/REC" else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            yield nib.load(path, **options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # nibabel's readers fail with errors of any type
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(f"{path} is damaged, or is no {name} image: {cause}.") from error


def _time_comes_first(image: Any) -> bool:
    return isinstance(image, nib.Minc1Image) and image.ndim == 4


def _par_volumes(path: Path, image: Any) -> dict[int, float]:
    """Return the volumes of a PAR/REC image that show anatomy, each with its echo time in s."""
    header = image.header
    firsts = header.image_defs[header.get_sorted_slice_indices()[:: image.shape[2]]]
    types = firsts["image_type_mr"]
    wanted = types == _MAGNITUDE if _MAGNITUDE in types else ~np.isin(types, (_IMAGINARY, _PHASE))
    if not wanted.any():
        raise InputError(f"{path} holds only phase or imaginary images; export the magnitudes.")
    return {int(n): float(firsts["echo_time"][n]) / 1000 for n in np.flatnonzero(wanted)}


def _as_nifti(path: Path, image: Any) -> nib.Nifti1Header:
    if isinstance(image, nib.Nifti1Pair):
        kind = nib.Nifti2Header if isinstance(image, nib.Nifti2Pair) else nib.Nifti1Header
        header: nib.Nifti1Header = kind.from_header(image.header)
        header["magic"] = kind.single_magic
        header.set_data_offset(0)
        return header
    header = nib.Nifti1Header()
    shape = np.roll(image.shape, -_time_comes_first(image))
    if isinstance(image, nib.parrec.PARRECImage):
        shape[3:] = len(_par_volumes(path, image))
    header.set_data_shape(checked_shape(path, shape))
    header.set_data_dtype(image.get_data_dtype().newbyteorder("="))
    header.set_xyzt_units("mm")
    header.set_sform(image.affine, code="scanner")
    if abs(np.linalg.det(image.affine)) > 0:
        header.set_qform(image.affine, code="scanner")
    return header


def read_header(path: Path) -> Header:
    """Read an image's geometry into a checked NIfTI header, which the outputs get."""
    with _opened(path) as image:
        header = check_header(path, _as_nifti(path, image))
        if isinstance(image, nib.parrec.PARRECImage):
            times = dict.fromkeys(_par_volumes(path, image).values())
            return replace(header, echo_times=tuple(times))
        if isinstance(image, nib.AnalyzeImage) and not isinstance(image, nib.Nifti1Pair):
            message = (
                f"{path.name} is in Analyze format, which does not record left and right. It is "
                "read as SPM reads it; check the sides before you rely on them."
            )
            has_matrix = any(file.suffix == ".mat" for file in companions(path))
            grid = replace(header.grid, oriented=has_matrix)
            return replace(header, grid=grid, findings=(Finding("orientation", WARNING, message),))
        return header


def read_values(path: Path, header: Header) -> NDArray[Any]:
    """Read the scaled values, in the file's order: (x, y, z, volumes)."""
    with _opened(path) as image:
        values = np.array(image.dataobj)
        if isinstance(image, nib.parrec.PARRECImage) and values.ndim == 4:
            values = values[..., list(_par_volumes(path, image))]
        values = np.moveaxis(values, 0, -1) if _time_comes_first(image) else values
        return values.reshape((*header.grid.stored_shape, header.volumes), order="F")
