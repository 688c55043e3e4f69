"""group_volumes.tsv and the JSON that describes its columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .measures import Measure
from .ranking import Row

_MISSING = "n/a"
_ENTITY_COLUMNS = {"sub": "participant_id", "ses": "session_id"}
_INDICES = ("run", "chunk")


@dataclass(frozen=True)
class _Column:
    name: str
    description: str
    value: Callable[[Row], object]
    units: str = ""


def tabulate(rows: Sequence[Row], measures: Sequence[Measure]) -> tuple[str, dict[str, Any]]:
    """The table's text and its data dictionary."""
    columns = list(_columns(rows, measures))
    lines: list[list[object]] = [[column.name for column in columns]]
    lines += [[column.value(row) for column in columns] for row in rows]
    text = "".join("\t".join(map(cell, line)) + "\n" for line in lines)
    dictionary = {
        _one_line(c.name): {"Description": c.description} | ({"Units": c.units} if c.units else {})
        for c in columns
    }
    return text, dictionary


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def cell(value: object) -> str:
    """A value as one field, which no reader splits and no spreadsheet takes for a formula."""
    if isinstance(value, bool):
        return str(value).upper()  # the spelling that pandas, R and spreadsheets all know
    if isinstance(value, int | float):
        return f"{value:.6g}"
    text = "" if value is None else _one_line(str(value))
    if text.startswith(("=", "+", "-", "@")):
        text = "'" + text
    if any(character in text for character in "\"'#"):
        text = '"' + text.replace('"', '""') + '"'
    return text or _MISSING


def _entity(key: str) -> _Column:
    """Labels keep their key, as in participants.tsv, so that 007 or NA stays text."""

    def value(row: Row) -> object:
        label = row.scan.entities.get(key)
        if label is None:
            return None
        return int(label) if key in _INDICES and label.isdecimal() else f"{key}-{label}"

    return _Column(_ENTITY_COLUMNS.get(key, key), f"The scan's BIDS entity {key}", value)


def _measure(measure: Measure) -> _Column:
    units = {"ml": "mL"}.get(measure.units, measure.units)
    return _Column(measure.column, measure.description, lambda r: r.values[measure.column], units)


def _columns(rows: Sequence[Row], measures: Sequence[Measure]) -> Iterator[_Column]:
    keys = dict.fromkeys(key for row in rows for key in row.scan.entities)
    ordered = ["sub", *sorted(keys.keys() - {"sub"}, key=lambda k: (k != "ses", k in _INDICES, k))]
    yield from map(_entity, ordered)
    yield _Column("scan", "The start of the names of the scan's outputs", lambda r: r.scan.name)
    yield _Column("method", "The segmentation method", lambda r: r.scan.method)
    yield _Column("contrasts", "The echoes used, joined by +", lambda r: "+".join(r.scan.contrasts))
    yield from map(_measure, measures)
    yield _Column(
        "brain_cut",
        "TRUE if the field of view cuts the brain, so that the volumes are partial",
        lambda r: r.scan.partial,
    )
    yield _Column(
        "needs_review", "TRUE if the scan has a warning or is an outlier", lambda r: bool(r.reasons)
    )
    yield _Column(
        "flags",
        "Codes of the scan's flags, separated by commas",
        lambda r: ",".join(r.scan.codes),
    )
    yield _Column("reasons", "Why the scan needs review", lambda r: " ".join(r.reasons))
