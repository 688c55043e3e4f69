"""Read an image of any format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...files.dicom import ADVICE, holds_dicom
from ..grid import Grid
from . import nifti, others
from .header import Header


@dataclass(frozen=True)
class Image:
    """A file's scaled values: canonical, and shaped (volumes, i, j, k).

    ``scaling`` is the slope and the intercept that led to them.
    """

    data: NDArray[np.float32]
    header: Header
    scaling: tuple[float, float]

    @property
    def grid(self) -> Grid:
        """The grid on which the values lie."""
        return self.header.grid


def read_header(path: str | Path) -> Header:
    """Read and check the header of an image in any format, without its voxels."""
    path = Path(path)
    if path.is_dir():
        kind = f"DICOM; {ADVICE}" if holds_dicom(path) else "a folder, not an image"
        raise InputError(f"{path} is {kind}.")
    return (others if others.format_name(path) else nifti).read_header(path)


def read_image(path: str | Path) -> Image:
    """Read a file, or raise an ``InputError`` that names it. Nothing is repaired."""
    path = Path(path)
    header = read_header(path)
    if others.format_name(path):
        stored, (slope, intercept) = others.read_values(path, header), (None, None)
    else:
        stored = nifti.read_values(path, header)
        slope, intercept = header.grid.header.get_slope_inter()
    scaling = (1.0, 0.0) if slope is None else (slope, intercept or 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.ascontiguousarray(header.grid.to_canonical(stored), dtype=np.float32)
        if scaling != (1, 0):
            data *= scaling[0]
            data += scaling[1]
    return Image(data, header, scaling)
