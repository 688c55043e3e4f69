"""What ``participants.tsv`` and ``participants.json`` say of the subjects.

Values pass on as they are typed. Only missing values and numbers are respelled, so that pandas and
R know them, and what would mislead a model gets a warning.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os.path import lexists
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.table import MISSING, NUMBER, Line, column_key, one_line, split_table
from ..files.text import abridged, lower_keys, read_json, read_text

log = logging.getLogger(__name__)

PARTICIPANTS = "participants.tsv"
_SUBJECT, _SESSION = "participant_id", "session_id"
#: Missing in any column. The others of ``MISSING`` can be categories, as "none" and "-" are.
_BLANK = ("", "n/a", "#n/a")
#: A thousand and more to some readers, and a little more than one to others.
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
#: A warning names at most this many things.
_NAMED = 10


@dataclass(frozen=True)
class Variable:
    """A column, with its entry in ``participants.json`` and its values by the scans' names."""

    name: str
    entry: Mapping[str, Any]
    values: Mapping[str, str]


def _entity(key: str, cell: str) -> str:
    return f"{key}-" + re.sub(f"^{key}-", "", cell, flags=re.IGNORECASE)


def _entries(path: Path) -> dict[str, Any]:
    try:
        return read_json(path, warn=True) if lexists(path) else {}
    except InputError as error:
        log.warning("%s The participants' columns go without their descriptions.", error)
        return {}


def _entry(entries: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    entry = entries.get(name) or lower_keys(entries).get(name.lower()) or {}
    return entry if isinstance(entry, dict) else {"Description": str(entry)}


def _lines_of(
    path: Path, header: Sequence[str], lines: Sequence[Line], scans: Sequence[str]
) -> dict[str, list[Line]]:
    """Return each scan's lines, padded: those of its session if any, or else all its subject's."""
    keys, subjects = list(map(column_key, header)), {scan.partition("_")[0] for scan in scans}
    width = max(index for index, name in enumerate(header, start=1) if name)
    own, short = defaultdict(list), []
    for number, cells in lines:
        filled = cells + [""] * len(header)
        if (subject := _entity("sub", filled[keys.index(_SUBJECT)])) in subjects:
            own[subject].append(Line(number, filled))
            short += [str(number)] * (len(cells) < width)
    if short:
        message = "%s has too few cells in line %s, so values may stand in the wrong columns."
        log.warning(message, path, abridged(short, _NAMED))
    if absent := sorted(subjects - own.keys()):
        log.warning("%s has no row for %s, whose values are n/a.", path, abridged(absent, _NAMED))

    def of_scan(parts: list[str]) -> list[Line]:
        at = keys.index(_SESSION) if _SESSION in keys else None
        mine = own[parts[0]]
        return [m for m in mine if at is not None and _entity("ses", m.cells[at]) in parts] or mine

    return {scan: of_scan(scan.split("_")) for scan in scans}


def _as_numbers(cells: Mapping[int, str], where: str) -> dict[int, str] | None:
    """Return the cells by line with decimal points, or None if they are text or ambiguous."""
    given = {
        number: cell.replace("\N{MINUS SIGN}", "-")
        for number, cell in cells.items()
        if cell.lower() not in MISSING
    }
    pointed = {number: cell.replace(",", ".") for number, cell in given.items()}
    if not any(map(NUMBER.fullmatch, pointed.values())):
        return None
    doubtful = [number for number, cell in pointed.items() if not NUMBER.fullmatch(cell)]
    commas = [number for number, cell in given.items() if "," in cell]
    if all(_THOUSANDS.fullmatch(given[number]) for number in commas):
        doubtful += commas
    if doubtful:
        message = "%s, line %d: %r is not a plain number like 1234.5, so the column stays text."
        log.warning(message, where, doubtful[0], cells[doubtful[0]])
        return None
    if commas:
        message = "%s, line %d: %r is read as %s, and so is every comma of the column."
        log.warning(message, where, commas[0], given[commas[0]], pointed[commas[0]])
    return pointed


def _check_spelling(cells: Mapping[int, str], where: str) -> None:
    first: dict[str, str] = {}
    for number, cell in cells.items():
        if (other := first.setdefault(cell.casefold().rstrip("."), cell)) != cell:
            message = "%s, line %d: a model will take %r and %r for two categories."
            log.warning(message, where, number, cell, other)
            return


def _values(
    lines: Mapping[str, Sequence[Line]], index: int, entry: Mapping[str, Any], where: str
) -> dict[str, str]:
    typed = {number: one_line(cells[index]) for own in lines.values() for number, cells in own}
    cells = {number: cell for number, cell in sorted(typed.items()) if cell.lower() not in _BLANK}
    is_declared_text = not lower_keys(entry).keys().isdisjoint(("levels", "delimiter"))
    if not is_declared_text and (numbers := _as_numbers(cells, where)):
        cells = numbers
    else:
        _check_spelling(cells, where)
    found = {scan: {cells.get(line.number, "") for line in own} for scan, own in lines.items()}
    if torn := [scan for scan, values in found.items() if len(values) > 1]:
        message = "%s: the rows for %s disagree, so the value is n/a."
        log.warning(message, where, abridged(torn, _NAMED))
    return {scan: min(values) for scan, values in found.items() if len(values) == 1}


def read_participants(root: Path, scans: Sequence[str]) -> list[Variable]:
    """Return the columns for scans such as ``sub-01_ses-2``. An unusable table gets a warning."""
    path = root / PARTICIPANTS
    if not lexists(path):
        return []
    try:
        text, needs = read_text(path, warn=True), f"the column {_SUBJECT}"
        header, rows = split_table(text, lambda names: _SUBJECT in names, [_SUBJECT], needs)
    except (InputError, ValueError) as error:
        cause = error if isinstance(error, InputError) else f"{path} is not read: {error}."
        log.warning("%s The group's table goes without its columns.", cause)
        return []
    lines, entries = _lines_of(path, header, rows, scans), _entries(path.with_suffix(".json"))
    variables = []
    for index, title in enumerate(map(one_line, header)):
        if column_key(title) != _SUBJECT:
            name, entry = title or f"column_{index + 1}", _entry(entries, title)
            values = _values(lines, index, entry, f"{path}, column {name}")
            if title or any(values.values()):
                variables.append(Variable(name, entry, values))
    return variables
