"""Write arrays as compressed NIfTI, with the geometry and the codes of the input."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...files.atomic import write_chunks
from ...files.compress import gzipped
from ..grid import Grid

#: All that is copied from the input's header. Its scaling, range and intent would be wrong.
_GEOMETRY = (
    "dim_info",
    "xyzt_units",
    "qform_code",
    "sform_code",
    *(f"quatern_{part}" for part in "bcd"),
    *(f"{field}_{axis}" for field in ("qoffset", "srow") for axis in "xyz"),
)
_CHUNK_VOXELS = 2**18


def _header_bytes(grid: Grid, components: int, dtype: np.dtype[Any], slope: float) -> bytes:
    header = type(grid.header)()
    header.set_data_dtype(dtype)
    header.set_data_shape(grid.stored_shape + ((1, components) if components > 1 else ()))
    header.set_intent("vector" if components > 1 else "none")
    for field in _GEOMETRY:
        header[field] = grid.header[field]
    header["pixdim"][:4] = grid.header["pixdim"][:4]
    header.set_slope_inter(slope, 0)
    header.set_data_offset(header.single_vox_offset)
    return header.binaryblock.ljust(header.single_vox_offset, b"\0")


def encode_image(array: NDArray[Any], grid: Grid, slope: float = 1.0) -> Iterator[bytes]:
    """Yield the pieces of a ``.nii.gz`` file for a canonical array. Equal arrays give equal bytes.

    Readers multiply the stored values by ``slope``. An array (3, i, j, k) is a field of vectors.
    """
    if array.shape not in (grid.shape, (3, *grid.shape)):
        raise ValueError(f"An array of shape {array.shape} does not fit a grid of {grid.shape}.")
    array = array.view(np.uint8) if array.dtype == bool else array
    components = [grid.to_stored(one).T for one in (array if array.ndim > 3 else [array])]
    step = max(_CHUNK_VOXELS // components[0][0].size, 1)
    pieces = (one[n : n + step] for one in components for n in range(0, len(one), step))
    header = _header_bytes(grid, len(components), array.dtype, slope)
    yield from gzipped(header, (np.ascontiguousarray(piece).data for piece in pieces))


def write_image(path: str | Path, array: NDArray[Any], grid: Grid) -> None:
    """Write a canonical array, in its own type, to a ``.nii.gz`` file."""
    write_chunks(path, encode_image(array, grid))
