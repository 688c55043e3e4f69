"""The tables that name the values of label maps, and that of the lesions."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.region_table import Region, Regions
from ..errors import OutputError
from ..files.atomic import write_text
from ..files.locks import locked
from ..files.table import as_text, format_tsv
from ..files.text import read_text
from ..quality.places import PLACES
from .provenance import Label, Provenance

if TYPE_CHECKING:
    from ..core.parcel_table import Parcels

_COLUMNS = ("index", "name", "abbreviation")
_REGION_COLUMNS = ("index", "name", "color", "volume_ml")
#: The further columns of the table of parcels, as its sidecar describes them.
LOBE_COLUMNS = {
    "lobe": {"Description": "The side and the lobe that the parcel belongs to."},
    "lobe_ml": {"Description": "The sum of all parcels of that lobe.", "Units": "mL"},
}
_MISSING = "n/a"
#: The columns of the table of lesions, as its sidecar describes them.
LESION_COLUMNS = {
    "index": {"Description": "The lesion's number, from the largest."},
    "volume_ml": {"Description": "The volume of its voxels of label 7.", "Units": "mL"},
    **{
        axis: {
            "Description": f"Its centre in the scanner's space, toward the {way}.",
            "Units": "mm",
        }
        for axis, way in zip("xyz", ("right", "front", "top"), strict=True)
    },
    "side": {"Description": "The subject's left or right, or both if it straddles the midline."},
    "mean_probability": {"Description": "The mean of the lesion map over its voxels."},
    "place": {"Description": f"As the McDonald criteria name it: {', '.join(PLACES)}."},
}


def _text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    return format_tsv(columns, (map(row.get, columns) for row in rows))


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


def _region_row(region: Region, ml: float | None) -> dict[str, Any]:
    return dict(
        zip(_REGION_COLUMNS, (region.code, region.name, region.colour, _ml(ml)), strict=True)
    )


def region_table(regions: Regions) -> str:
    return _text(_REGION_COLUMNS, starmap(_region_row, regions.volumes_ml.items()))


def parcel_table(parcels: "Parcels") -> str:
    lobes = parcels.lobes_ml
    rows = (
        _region_row(parcel, ml) | {"lobe": parcel.lobe, "lobe_ml": _ml(lobes[parcel.lobe])}
        for parcel, ml in parcels.volumes_ml.items()
    )
    return _text((*_REGION_COLUMNS, *LOBE_COLUMNS), rows)


def lesion_table(lesions: Sequence[Mapping[str, Any]]) -> str:
    rows = (
        {
            "index": index,
            "volume_ml": _ml(lesion["Volume"]),
            **dict(zip("xyz", lesion["Centre"], strict=True)),
            "side": lesion["Side"] or _MISSING,
            "mean_probability": lesion["Probability"],
            "place": lesion["Place"] or _MISSING,
        }
        for index, lesion in enumerate(lesions, 1)
    )
    return _text(list(LESION_COLUMNS), rows)


def _index(row: Mapping[str, Any]) -> float:
    try:
        return float(row["index"])
    except (KeyError, ValueError):
        return math.inf


def _read(path: Path) -> tuple[Sequence[str], list[dict[str, Any]]]:
    """The columns and rows of a table that a user may have edited, and saved from a spreadsheet."""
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
        if new := [_row(label) for label in labels if label.index not in known]:
            write_text(path, _text(columns, sorted(rows + new, key=_index)))
