"""Tables of labelled points, as people and spreadsheets write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from ..engine.tissues import Tissue
from ..errors import InputError
from ..files.text import read_text
from ..images import Grid
from .legend import Legend

Voxel = tuple[int, ...]

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]*[!?]?$)")
_LABEL_COLUMNS = ("label", "tissue", "class")
_INDICES, _MILLIMETRES = ("i", "j", "k"), ("x", "y", "z")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its column names, without any units."""
    for number, line in enumerate(lines[:100], start=1):
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#"), delimiter)
            names = [re.sub(r"[\s_(\[]+mm[)\]]?$", "", cell.casefold()) for cell in cells]
            has_position = any(set(axes) <= set(names) for axes in (_INDICES, _MILLIMETRES))
            if has_position and set(_LABEL_COLUMNS) & set(names):
                return number, delimiter, names
    raise ValueError(
        "it needs a header with the columns label and either i, j, k (voxels) or x, y, z (mm)"
    )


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


def _voxel(row: dict[str, str], grid: Grid) -> Voxel:
    """A row's voxel in the canonical array."""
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


def _tissue(row: dict[str, str], legend: Legend) -> Tissue:
    cell = next(row[name] for name in _LABEL_COLUMNS if name in row)
    if not cell:
        raise ValueError("the label is missing")
    is_value = re.fullmatch(r"[\d.,+-]+(e[+-]?\d+)?", cell, flags=re.IGNORECASE)
    return legend.by_value(_whole(cell)) if is_value else legend.by_name(cell)


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row that holds a point, with its line number."""
    lines = unicodedata.normalize("NFKC", text).rstrip("\x1a").split("\n")
    first, delimiter, names = _find_header(lines)
    for name in (*_INDICES, *_MILLIMETRES, *_LABEL_COLUMNS):
        if names.count(name) > 1:
            raise ValueError(f"there are two columns called {name}")
    for number, line in enumerate(lines[first:], start=first + 1):
        cells = _cells(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]) or line == lines[first - 1]:
            continue
        if any(cells[len(names) :]):
            raise ValueError(f"line {number} has more columns than the header")
        yield number, dict(zip(names, cells + [""] * len(names), strict=False))


def read_table(path: Path, grid: Grid, legend: Legend) -> dict[Voxel, Tissue]:
    """The class of each voxel that a table names."""
    points: dict[Voxel, Tissue] = {}
    try:
        rows = list(_rows(read_text(path)))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is not a table of points: {error}.") from None
    for number, row in rows:
        try:
            tissue = _tissue(row, legend)
            if points.setdefault(_voxel(row, grid), tissue) != tissue:
                raise ValueError("an earlier line gives this voxel another label")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
    return points
