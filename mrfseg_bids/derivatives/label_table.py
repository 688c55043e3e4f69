"""The dataset's ``dseg.tsv``, which names the labels of all scans and which users may edit."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.tissues import colour_of
from ..errors import OutputError
from ..files.atomic import write_text
from ..files.locks import locked
from ..files.table import as_text, format_tsv
from ..files.text import read_text
from .provenance import Label

_COLUMNS = ("index", "name", "abbreviation", "color")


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


def _row(label: Label) -> dict[str, Any]:
    # A trained class has the user's name, which must stay text in a spreadsheet.
    cells = label.index, as_text(label.name), as_text(label.abbreviation), colour_of(label.index)
    return dict(zip(_COLUMNS, cells, strict=True))


def register_labels(root: Path, labels: Sequence[Label]) -> None:
    """Add a scan's classes to the dataset's ``dseg.tsv``. A user's columns and rows stay."""
    path = root / "dseg.tsv"
    with locked(path):
        columns, rows = _read(path)
        known = set(map(_index, rows))
        new = [_row(label) for label in labels if label.index not in known]
        if lacks_colours := tuple(columns) == _COLUMNS[:-1]:  # as releases before 0.4 wrote it
            columns = _COLUMNS
            for row in (row for row in rows if math.isfinite(_index(row))):
                row["color"] = colour_of(int(_index(row)))
        if new or lacks_colours:
            lines = (map(row.get, columns) for row in sorted(rows + new, key=_index))
            write_text(path, format_tsv(columns, lines))
