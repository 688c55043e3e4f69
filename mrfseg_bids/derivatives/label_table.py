"""The dataset's ``dseg.tsv``, which names the labels of all scans and which users may edit."""

import csv
import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from ..core.tissues import colour_of
from ..errors import OutputError, not_fetched
from ..files.annex import is_dropped
from ..files.atomic import write_text
from ..files.locks import locked
from ..files.table import as_text, format_tsv
from ..files.text import SETTINGS_MB, read_text
from .provenance import Label

log = logging.getLogger(__name__)

_COLUMNS = ("index", "name", "abbreviation", "color")


def _index(row: Mapping[str, Any]) -> float:
    """Return a row's index. One without a number sorts last."""
    try:
        index = float(row["index"])
    except (KeyError, ValueError):
        return math.inf
    return index if math.isfinite(index) else math.inf


def _damaged(path: Path, flaw: str) -> OutputError:
    return OutputError(f"{path} {flaw}; mend it, or delete it.")


def _cells(path: Path, lines: Sequence[str]) -> list[list[str]]:
    delimiter = max("\t;,", key=lines[0].count)
    try:
        rows = list(csv.reader([f"{line}\n" for line in lines], delimiter=delimiter))
    except csv.Error as error:
        raise _damaged(path, f"is not a table ({error})") from None
    # A quoted cell may have several lines, but must not swallow the rows after it.
    if any(cell.endswith("\n") or delimiter in cell.partition("\n")[2] for cell in chain(*rows)):
        raise _damaged(path, "has a quotation mark that is not closed")
    return rows


def _read(path: Path) -> tuple[Sequence[str], list[dict[str, Any]]]:
    """Read the columns and rows of the table, also as a spreadsheet saves it."""
    text = read_text(path, warn=True, limit_mb=SETTINGS_MB) if path.exists() else ""
    lines = [line for line in text.split("\n") if line.strip(" \t;,")]
    if not lines:
        return _COLUMNS, []
    header, *cells = _cells(path, lines)
    columns = [n.strip().lower() if n.strip().lower() in _COLUMNS else n for n in header]
    if "index" not in columns:
        raise _damaged(path, "has no column index")
    if repeated := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise _damaged(path, f"has two columns called {repeated[0]}")
    if any(any(row[len(columns) :]) for row in cells):
        raise _damaged(path, "has more cells than columns")
    return columns, [dict(zip(columns, row, strict=False)) for row in cells]


def _row(label: Label) -> dict[str, Any]:
    # A trained class has the user's name, which must stay text in a spreadsheet.
    cells = label.index, as_text(label.name), as_text(label.abbreviation), colour_of(label.index)
    return dict(zip(_COLUMNS, cells, strict=True))


def register_labels(root: Path, labels: Sequence[Label]) -> None:
    """Add a scan's classes to the dataset's ``dseg.tsv``. A user's columns and rows stay."""
    path = root / "dseg.tsv"
    if is_dropped(path):
        log.warning("%s It stays as it is, and may lack a class.", not_fetched(path))
        return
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
