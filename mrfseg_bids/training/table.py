"""Tables of labelled points, as people and spreadsheets write them."""

import math
import re
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from ..core.tissues import Tissue
from ..errors import InputError
from ..files.table import Row, read_rows
from ..files.text import read_text
from ..images import Grid
from .legend import Legend

Voxel = tuple[int, ...]

_LABEL_COLUMNS = ("label", "tissue", "class")
_INDICES, _MILLIMETRES = ("i", "j", "k"), ("x", "y", "z")
_COLUMNS = (*_INDICES, *_MILLIMETRES, *_LABEL_COLUMNS)
_HEADER = "the columns label and either i, j, k (voxels) or x, y, z (mm)"


def _is_header(names: set[str]) -> bool:
    has_position = any(names.issuperset(axes) for axes in (_INDICES, _MILLIMETRES))
    return has_position and not names.isdisjoint(_LABEL_COLUMNS)


def _number(cell: str) -> float:
    try:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is not a number")
    return value


def _whole(cell: str) -> int:
    value = _number(cell)
    if not value.is_integer():
        raise ValueError(f"{cell!r} is not a whole number")
    return int(value)


def _voxel(row: Row, grid: Grid) -> Voxel:
    """Return the index of a row's voxel in the scan's canonical array."""
    if set(_INDICES) <= row.keys():
        position = apply_affine(grid.stored_affine, [float(_whole(row[a])) for a in _INDICES])
        hint = "i, j, k count from 0"
    else:
        position = np.array([_number(row[axis]) for axis in _MILLIMETRES])
        hint = "x, y, z are RAS millimetres; name the columns i, j, k for voxels"
    voxel = np.rint(apply_affine(np.linalg.inv(grid.affine), position))
    if not ((voxel >= 0) & (voxel < grid.shape)).all():
        raise ValueError(f"the point lies outside the image ({hint})")
    return tuple(int(index) for index in voxel)


def _tissue(row: Row, legend: Legend) -> Tissue:
    cell = next(row[name] for name in _LABEL_COLUMNS if name in row)
    if not cell:
        raise ValueError("the label is missing")
    is_value = re.fullmatch(r"[\d.,+-]+(e[+-]?\d+)?", cell, flags=re.IGNORECASE)
    return legend.by_value(_whole(cell)) if is_value else legend.by_name(cell)


def read_table(path: Path, grid: Grid, legend: Legend) -> dict[Voxel, Tissue]:
    """Return the class of each voxel that a table names, by its index in the canonical array."""
    points: dict[Voxel, Tissue] = {}
    try:
        rows = list(read_rows(read_text(path), _is_header, _COLUMNS, _HEADER))
    except ValueError as error:
        raise InputError(f"{path} is not a table of points: {error}.") from None
    for number, row in rows:
        try:
            tissue = _tissue(row, legend)
            if points.setdefault(_voxel(row, grid), tissue) != tissue:
                raise ValueError("an earlier line gives this voxel another label")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
    return points
