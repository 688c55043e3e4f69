"""Read a NIfTI file. isal inflates it, several times faster than zlib and without the GIL."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import NDArray

from ..engine.findings import NOTE, Finding
from ..errors import InputError, reading
from .grid import Grid
from .header import HEADER_BYTES, Header, parse_header

_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Image:
    """A file's scaled values: finite, canonical, and shaped (volumes, i, j, k)."""

    data: NDArray[np.float32]
    grid: Grid
    findings: tuple[Finding, ...]


@contextmanager
def _opened(path: Path) -> Iterator[BufferedIOBase]:
    """The file's content, inflated if it is compressed, whatever its name says."""
    with reading(path), path.open("rb") as file:
        try:
            yield igzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        except EOFError:
            raise InputError(f"{path} is truncated: it ends before its last voxel.") from None
        except (igzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
            raise InputError(f"{path} is damaged: {error}.") from None


def read_header(path: str | Path) -> Header:
    """Read and check a header alone."""
    with _opened(Path(path)) as stream:
        return parse_header(Path(path), stream.read(HEADER_BYTES))


def _read_stored(path: Path, header: Header) -> NDArray[Any]:
    nifti, shape = header.grid.header, (*header.grid.stored_shape, header.volumes)
    values = np.empty(math.prod(shape), dtype=nifti.get_data_dtype())
    with _opened(path) as stream:
        stream.seek(max(nifti.get_data_offset(), nifti.single_vox_offset))
        if stream.readinto(values.view(np.uint8).data) < values.nbytes:
            raise EOFError
        stream.read(1)  # reaching the end makes gzip verify its checksum
    return values.reshape(shape, order="F")


def _fill_holes(volume: NDArray[np.float32]) -> int:
    """Replace what is not finite, in place, and return how many voxels that was.

    A hole in the tissue takes its neighbours' mean. A region, as masking leaves it, becomes zero.
    """
    known = np.isfinite(volume)
    if known.all():
        return 0
    holes = ~known
    volume[holes] = 0
    total, count = np.zeros_like(volume), np.zeros(volume.shape, dtype=np.uint8)
    for axis in range(3):
        for sums, values in ((total, volume), (count, known)):
            sums, values = np.moveaxis(sums, axis, 0), np.moveaxis(values, axis, 0)
            sums[1:] += values[:-1]
            sums[:-1] += values[1:]
    enclosed = holes & (count >= 4)
    volume[enclosed] = total[enclosed] / count[enclosed]
    return int(holes.sum())


def read_image(path: str | Path) -> Image:
    """Read a file, or raise an ``InputError`` that names it."""
    path = Path(path)
    header = read_header(path)
    stored = header.grid.to_canonical(_read_stored(path, header))
    slope, intercept = header.grid.header.get_slope_inter()
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.ascontiguousarray(stored, dtype=np.float32)
        if slope is not None and (slope, intercept) != (1, 0):
            data *= slope
            data += intercept
        holes = sum(_fill_holes(volume) for volume in data) if stored.dtype.kind == "f" else 0
    doubt = f"{path.name} has {holes:,} NaN or infinite voxels; they were filled in or set to 0."
    filled = (Finding("not_finite", NOTE, doubt),) if holes else ()
    return Image(data, header.grid, header.findings + filled)
