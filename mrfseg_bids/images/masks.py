"""Read masks and label maps onto a scan's grid."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.findings import WARNING, Finding
from ..errors import InputError
from .formats.read import read_header, read_image
from .grid import Grid
from .itk import itk_affine
from .mask_space import check_space
from .mask_values import as_mask
from .resample import nearest, on_one_lattice
from .thumbnail import Mask, Values


def read_values(path: str | Path) -> tuple[Values, Grid]:
    """Read a mask or label map as a canonical array on its own grid. NaN is 0."""
    image = read_image(path)
    if len(image.data) > 1:
        raise InputError(f"{path} holds {len(image.data)} volumes, where one is needed.")
    return np.nan_to_num(image.data[0], copy=False, posinf=0, neginf=0), image.grid


def _as_itk_saves(own: Grid, grid: Grid) -> Grid | None:
    """Return ITK's reading of an image's grid if a mask has that, as from an editor built on it."""
    affine = itk_affine(grid)
    theirs = None if affine is None else Grid.from_affine(grid.stored_shape, affine)
    return theirs if theirs and own.matches(theirs) else None


def fits_by_shape(own: Grid, grid: Grid) -> bool:
    """Tell whether only their shape says that a mask, on its ``own`` grid, has an image's voxels.

    That is so if either file lacks a geometry, or if the mask has that of a bare array.
    """
    if own.stored_shape != grid.stored_shape:
        return False
    if grid.oriented and not own.oriented:
        return True
    if grid.oriented and not np.array_equal(np.abs(own.stored_affine), np.eye(4)):
        return False
    is_alike = np.allclose(own.stored_affine, grid.stored_affine, atol=0.01)
    return not (is_alike or _as_itk_saves(own, grid))


def has_grid(own: Grid, grid: Grid) -> bool:
    """Tell whether a mask's header says that it has an image's voxels, as we or ITK read that."""
    fits = own.matches(grid) or _as_itk_saves(own, grid) is not None
    return fits and not fits_by_shape(own, grid)


def voxel_for_voxel(values: NDArray[Any], own: Grid, grid: Grid) -> NDArray[Any] | None:
    """Return a canonical array on its ``own`` grid as one on an image's, if they share voxels."""
    if fits_by_shape(own, grid):
        return grid.to_canonical(own.to_stored(values))
    if own.matches(grid):
        return values
    theirs = _as_itk_saves(own, grid)
    return None if theirs is None else grid.to_canonical(theirs.to_stored(values))


def check_place(path: Path, own: Grid, grids: list[Grid], first: str = "") -> str | None:
    """Refuse a mask that its header cannot place on the channels' ``grids``, or return any doubt.

    The doubt is to follow the mask's name. ``first`` is the first channel's contrast.
    """
    has_own = any(has_grid(own, grid) for grid in grids)
    if not has_own and any(fits_by_shape(own, grid) for grid in grids):
        return (
            "has the image's shape, but one of the two does not record where it lies, as without "
            "qform and sform, or in Analyze format. It was put on the image voxel for voxel, so "
            "left and right are unsure"
        )
    if has_own and not (own.oriented and any(map(own.matches, grids))):
        return None
    if own.oriented:
        return check_space(path, own, grids, first)
    if any(not grid.oriented or on_one_lattice(own, grid) for grid in grids):
        return "has neither qform nor sform, nor the image's shape, and was placed as if LAS"
    mine, theirs = (" x ".join(map(str, grid.stored_shape)) for grid in (own, grids[0]))
    raise InputError(
        f"{path} cannot be placed: it has neither qform nor sform, and its shape is {mine}, not "
        f"{theirs}. Save it as NIfTI, with the header of the image that it was drawn on."
    )


def _placed(values: NDArray[Any], own: Grid, grid: Grid) -> NDArray[Any]:
    shared = voxel_for_voxel(values, own, grid)
    return nearest(values, own, grid) if shared is None else np.ascontiguousarray(shared)


def placement_doubts(path: Path, grid: Grid, first: str = "") -> list[Finding]:
    """Return any warning of where ``read_onto`` and ``read_mask`` put a file, by its header."""
    doubt = check_place(path, read_header(path).grid, [grid], first)
    return [Finding("orientation", WARNING, f"{path.name} {doubt}.")] if doubt else []


def read_onto(path: str | Path, grid: Grid) -> NDArray[np.float32]:
    """Read a mask or label map as a canonical array on a grid, by nearest neighbours. NaN is 0."""
    values, own = read_values(path)
    check_place(Path(path), own, [grid])
    return _placed(values, own, grid)


def read_brain_mask(path: Path, grid: Grid, first: str = "") -> tuple[Mask, list[Finding]]:
    """Read a brain mask as ``read_mask`` does, with findings. ``first`` is the grid's contrast."""
    (values, own), doubts = read_values(path), placement_doubts(path, grid, first)
    drawn, findings = as_mask(values, own.voxel_ml, f"The mask {path.name}")
    if not (mask := _placed(drawn, own, grid)).any():
        raise InputError(f"The mask {path} is empty, or lies outside the scan.")
    return mask, doubts + findings


def read_mask(path: Path, grid: Grid) -> NDArray[np.bool_]:
    """Read a brain mask as a canonical array on a grid. Raise an ``InputError`` if it is empty."""
    return read_brain_mask(Path(path), grid)[0]
