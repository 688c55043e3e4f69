"""The tables that name the values of label maps."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..engine.regions.types import Regions
from ..errors import OutputError
from ..files.atomic import write_text
from ..files.locks import locked
from ..files.table import as_text
from ..files.text import read_text
from .provenance import Label, Provenance

_COLUMNS = ("index", "name", "abbreviation")
_MISSING = "n/a"


def _text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, _MISSING, "ignore", delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _ml(volume: float | None) -> str:
    return _MISSING if volume is None else f"{volume:.3f}"


def _row(label: Label) -> dict[str, Any]:
    """A trained class has the user's name, which must stay text in a spreadsheet."""
    words = {"name": as_text(label.name), "abbreviation": as_text(label.abbreviation)}
    return {"index": label.index, **words}


def tissue_table(record: Provenance, grid_ml: float) -> str:
    """A scan's ``dseg.tsv``. The background has what the other classes leave of the grid."""
    background = max(grid_ml - sum(record.volumes.values()), 0)
    rows = (
        _row(label) | {"volume_ml": _ml(record.volumes.get(label.abbreviation, background))}
        for label in record.labels
    )
    return _text((*_COLUMNS, "volume_ml"), rows)


def region_table(regions: Regions) -> str:
    rows = (
        {"index": region.code, "name": region.name, "color": region.colour, "volume_ml": _ml(ml)}
        for region, ml in regions.volumes_ml.items()
    )
    return _text(("index", "name", "color", "volume_ml"), rows)


def _index(row: Mapping[str, Any]) -> float:
    try:
        return float(row["index"])
    except ValueError:
        return math.inf


def register_labels(root: Path, labels: Sequence[Label]) -> None:
    """Add a scan's classes to the dataset's ``dseg.tsv``. A user's columns and rows stay."""
    path = root / "dseg.tsv"
    with locked(path):
        text = read_text(path) if path.exists() else ""
        reader = csv.DictReader(io.StringIO(text), restval=_MISSING, delimiter="\t")
        columns = reader.fieldnames or _COLUMNS
        if "index" not in columns:
            raise OutputError(f"{path} has no column index; mend it, or delete it.")
        rows = list(reader)
        known = set(map(_index, rows))
        if new := [_row(label) for label in labels if label.index not in known]:
            write_text(path, _text(columns, sorted(rows + new, key=_index)))
