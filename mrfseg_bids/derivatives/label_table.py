"""The dataset's ``dseg.tsv``, which names the labels of all scans and which users may edit."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import OutputError
from ..files.atomic import write_text
from ..files.locks import locked
from ..files.table import as_text, format_tsv
from ..files.text import read_text
from .provenance import Label

_COLUMNS = ("index", "name", "abbreviation")


def _index(row: Mapping[str, Any]) -> float:
    try:
        return float(row["index"])
    except (KeyError, ValueError):
        return math.inf


def _read(path: Path) -> tuple[Sequence[str], list[dict[str, Any]]]:
    """Read the columns and rows of the table, also as a spreadsheet saves it."""
    text = read_text(path, warn=True) if path.exists() else ""
    lines = [line for line in text.split("\n") if line.strip(" \t;,")]
    if not lines:
        return _COLUMNS, []
    header, *cells = csv.reader(lines, delimiter=max("\t;,", key=lines[0].count))
    columns = [n.strip().lower() if n.strip().lower() in _COLUMNS else n for n in header]
    if "index" not in columns:
        raise OutputError(f"{path} has no column index; mend it, or delete it.")
    if any(any(row[len(columns) :]) for row in cells):
        raise OutputError(f"{path} has more cells than columns; mend it, or delete it.")
    return columns, [dict(zip(columns, row, strict=False)) for row in cells]


def register_labels(root: Path, labels: Sequence[Label]) -> None:
    """Add a scan's classes to the dataset's ``dseg.tsv``. A user's columns and rows stay."""
    path = root / "dseg.tsv"
    with locked(path):
        columns, rows = _read(path)
        known = set(map(_index, rows))
        # A trained class has the user's name, which must stay text in a spreadsheet.
        cells = ((one.index, as_text(one.name), as_text(one.abbreviation)) for one in labels)
        if new := [dict(zip(_COLUMNS, row, strict=True)) for row in cells if row[0] not in known]:
            lines = (map(row.get, columns) for row in sorted(rows + new, key=_index))
            write_text(path, format_tsv(columns, lines))
