"""What ``participants.tsv``, ``sessions.tsv`` and ``scans.tsv`` say of each scan."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from os.path import lexists
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError
from ..files.table import MISSING, Line, column_key, one_line
from ..files.text import abridged, lower_keys, read_json
from .cells import BLANK, Cells, Place, checked_ages, respelled
from .names import natural
from .tables import PARTICIPANTS, SCANS, SESSIONS, Kind, Table, cell, read_table
from .times import CAPPED_AGE, years_in

log = logging.getLogger(__name__)

T = TypeVar("T")
Entry = Mapping[str, Any]

#: The columns that BIDS defines for a person, whichever session their row names.
_LASTING = ("sex", "handedness", "species", "strain", "strain_rrid")
#: A warning names at most this many things.
_NAMED = 10


@dataclass(frozen=True)
class Variable:
    """A column of a ``table``, with its ``entry`` for a data dictionary and its values by scan.

    One ``of_visit`` can differ between a person's visits.
    """

    name: str
    table: str
    of_visit: bool
    entry: Entry
    values: Mapping[str, str | bool]


@dataclass
class _Column:
    """The columns of one name in all the files of a kind, and the cells that each scan has."""

    name: str
    of_visit: bool
    entries: dict[Path, Entry] = field(default_factory=dict)
    cells: Cells = field(default_factory=dict)
    places: dict[str, list[Place]] = field(default_factory=dict)

    def add(self, scan: str, path: Path, lines: Iterable[Line], index: int) -> None:
        self.places[scan] = []
        for line in lines:
            self.places[scan].append(place := Place(path, self.name, line.number))
            if (text := one_line(cell(line, index))).lower() not in BLANK:
                self.cells[place] = text


def _folders(scan: str) -> list[str]:
    return [part for part in scan.split("_") if part.startswith(("sub-", "ses-"))]


def _read_dictionary(path: Path) -> dict[str, Any]:
    try:
        return read_json(path, warn=True) if lexists(path) else {}
    except InputError as error:
        log.warning("%s The columns go without its descriptions.", error)
        return {}


def _dictionaries(kind: Kind, root: Path, folders: Sequence[str]) -> Iterator[Path]:
    """Yield the JSON files that a table inherits from, the nearest first."""
    above = folders[: kind.depth]
    for depth in range(len(above), -1, -1):
        for named in range(depth, -1, -1):
            yield root.joinpath(*above[:depth], "_".join([*above[:named], f"{kind.name}.json"]))


def _entry(dictionaries: Iterable[Mapping[str, Any]], name: str) -> Entry:
    for entries in filter(None, dictionaries):
        if entry := entries.get(name) or lower_keys(entries).get(name.lower()):
            return entry if isinstance(entry, dict) else {"Description": str(entry)}
    return {}


def _units(entry: Entry) -> str:
    units = lower_keys(entry).get("units")
    return units if isinstance(units, str) and units.lower() not in MISSING else ""


def _common_entry(column: _Column) -> Entry:
    """Merge the entries of a column's files. Units or levels that they dispute are left out."""
    paths = dict.fromkeys(place.path for place in column.cells) or column.entries
    merged: dict[str, Any] = {}
    disputed: dict[str, Path] = {}
    for path in paths:
        for key, value in column.entries[path].items():
            known = merged.setdefault(key, value)
            if isinstance(known, dict) and isinstance(value, dict):
                known = merged[key] = value | known
                value = known | value
            if known != value and key.lower() == "levels":
                disputed.setdefault("levels", path)
    units = {path: _units(column.entries[path]).lower().removesuffix("s") for path in paths}
    is_age = column_key(column.name) == "age"  # which is in years unless it is said to be not
    kinds = {years_in(u) if is_age else u: path for path, u in units.items() if u or is_age}
    if len(kinds) > 1:
        disputed["units"] = list(kinds.values())[-1]
    for key, path in disputed.items():
        message = "%s, column %s: other files have other %s, so the values do not compare."
        log.warning(message, path, column.name, key)
    return {key: value for key, value in merged.items() if key.lower() not in disputed}


def _rows_of_person(table: Table, folders: Sequence[str]) -> list[Line]:
    """Return the rows of a scan's session in ``participants.tsv``, or else those without one."""
    rows, index = table.rows.get(folders[0], []), table.column(SESSIONS.key)
    if index is None or len(folders) == 1:
        return rows
    own = [line for line in rows if SESSIONS.about(cell(line, index)) == folders[1]]
    return own or [line for line in rows if cell(line, index).lower() in MISSING]


def _rows(kind: Kind, table: Table, folders: Sequence[str], images: Iterable[str]) -> list[Line]:
    if kind is PARTICIPANTS:
        return _rows_of_person(table, folders)
    names = dict.fromkeys(map(SCANS.about, images)) if kind is SCANS else folders[1:]
    return [line for name in names for line in table.rows.get(name, ())]


def _warn_of_short_rows(table: Table, lines: Iterable[Line]) -> None:
    width = max((index for index, name in enumerate(table.header, start=1) if name), default=0)
    if short := sorted({line.number for line in lines if len(line.cells) < width}):
        message = "%s has too few cells in line %s, so values may stand in the wrong columns."
        log.warning(message, table.path, abridged(list(map(str, short)), _NAMED))


def _titles(kind: Kind, table: Table) -> Iterator[tuple[int, str, tuple[str, int]]]:
    """Yield each further column's index and name, and what it has in common with other files'."""
    seen: Counter[str] = Counter()
    for index, title in enumerate(map(one_line, table.header)):
        is_empty = not title and all(
            cell(line, index).lower() in BLANK for lines in table.rows.values() for line in lines
        )
        if column_key(title) != kind.key and not is_empty:
            name = title or f"column_{index + 1}"
            seen[name.casefold()] += 1
            yield index, name, (name.casefold(), seen[name.casefold()])


def _gather(kind: Kind, root: Path, images: Mapping[str, Sequence[str]]) -> list[_Column]:
    """Read each file of a kind once, and keep the cells that are about these scans."""
    files, read_dictionary = defaultdict(list), cache(_read_dictionary)
    for scan in sorted(images, key=natural):
        files[kind.path(root, _folders(scan))].append(scan)
    columns: dict[tuple[str, int], _Column] = {}
    absent: dict[str, None] = {}
    for path, scans in files.items():
        table = read_table(kind, path, "The group's tables go without its columns.", warn=True)
        rows = {scan: _rows(kind, table, _folders(scan), images[scan]) for scan in scans}
        _warn_of_short_rows(table, (line for lines in rows.values() for line in lines))
        by_session = kind is not PARTICIPANTS or table.column(SESSIONS.key) is not None
        for scan in (scan for scan in scans if not rows[scan]):
            absent[scan if by_session else _folders(scan)[0]] = None
        titles = list(_titles(kind, table))
        nearest = _dictionaries(kind, root, _folders(scans[0])) if titles else ()
        dictionaries = list(map(read_dictionary, nearest))
        for index, name, key in titles:
            lasts = kind is PARTICIPANTS and by_session and column_key(name) in _LASTING
            column = columns.setdefault(key, _Column(name, by_session and not lasts))
            column.entries[path] = _entry(dictionaries, name)
            for scan in scans:
                lines = table.rows.get(_folders(scan)[0], []) if lasts else rows[scan]
                if lasts or kind is SCANS:  # one row may speak for all
                    lines = [line for line in lines if cell(line, index).lower() not in BLANK]
                is_time = kind is SCANS and column_key(name) == "acq_time"
                column.add(scan, path, lines[:1] if is_time else lines, index)
    if columns and absent:
        where = next(iter(files)) if len(files) == 1 else f"{kind.name}.tsv"
        message = "%s has no row for %s, whose values are n/a."
        log.warning(message, where, abridged(list(absent), _NAMED))
    return list(columns.values())


def _by_scan(column: _Column, read: Callable[[Place], T | None]) -> tuple[dict[str, T], list[str]]:
    """Return the value of each scan whose rows agree on one, and the scans whose rows do not."""
    found = {scan: set(map(read, places)) for scan, places in column.places.items()}
    values = {s: v for s, own in found.items() if len(own) == 1 for v in own if v is not None}
    return values, [scan for scan, own in found.items() if len(own) > 1]


def _variables(kind: Kind, column: _Column) -> Iterator[Variable]:
    """Yield a column's variable, and for ages another, which marks those that are capped."""
    cells, capped, entry = column.cells, None, _common_entry(column)
    is_text = not lower_keys(entry).keys().isdisjoint(("levels", "delimiter"))
    if column_key(column.name) == "age":
        units = {path: _units(own) for path, own in column.entries.items()}
        cells, capped = checked_ages(cells, units, is_text=is_text)
    values, torn = _by_scan(column, respelled(cells, is_text=is_text).get)
    if torn:
        message = "%s, column %s: the rows for %s disagree, so the value is n/a."
        log.warning(message, column.places[torn[0]][0].path, column.name, abridged(torn, _NAMED))
    described = {"Description": f"The column {column.name} of {kind.name}.tsv", **entry}
    yield Variable(column.name, kind.name, column.of_visit, described, values)
    if capped is not None:
        meaning = (
            f"TRUE if {column.name} in {kind.name}.tsv may stand for any higher age: it is "
            f"{CAPPED_AGE} years, where BIDS caps ages, or is written like {CAPPED_AGE}+"
        )
        marks = {s: mark for s, mark in _by_scan(column, capped.get)[0].items() if s in values}
        yield Variable("age_capped", kind.name, column.of_visit, {"Description": meaning}, marks)


def read_variables(root: Path, images: Mapping[str, Sequence[str]]) -> list[Variable]:
    """Return the columns of the dataset's three tables. An unusable table gets a warning.

    ``images`` has the names or URIs of the images of each scan, such as ``sub-01_ses-2``.
    """
    own, derived = [], []
    for kind in (PARTICIPANTS, SESSIONS, SCANS):
        for column in _gather(kind, root, images):
            first, *others = _variables(kind, column)
            own.append(first)
            derived += others
    return own + derived  # so that a user's own column keeps its name
