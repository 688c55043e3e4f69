"""The cells of a user's column, made ready for a table of ours.

Values pass on as they are typed. Only missing values and numbers are respelled, so that pandas and
R know them, and what would mislead a model gets a warning.
"""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..files.table import MISSING, NUMBER
from .times import CAPPED_AGE, ImpossibleAgeError, parse_age

log = logging.getLogger(__name__)

#: Missing in any column. The others of ``MISSING`` can be categories, as "none" and "-" are.
BLANK = ("", "n/a", "#n/a")
#: A thousand and more to some readers, and a little more than one to others.
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class Place(NamedTuple):
    """Where a cell stands."""

    path: Path
    column: str
    line: int

    def __str__(self) -> str:
        return f"{self.path}, column {self.column}, line {self.line}"


Cells = dict[Place, str]


def _as_numbers(cells: Cells) -> Cells | None:
    """Return the cells with decimal points, or None if they are text or ambiguous."""
    given = {
        place: cell.replace("\N{MINUS SIGN}", "-")
        for place, cell in cells.items()
        if cell.lower() not in MISSING
    }
    pointed = {place: cell.replace(",", ".") for place, cell in given.items()}
    if not any(map(NUMBER.fullmatch, pointed.values())):
        return None
    doubtful = [place for place, cell in pointed.items() if not NUMBER.fullmatch(cell)]
    commas = [place for place, cell in given.items() if "," in cell]
    if all(_THOUSANDS.fullmatch(given[place]) for place in commas):
        doubtful += commas
    if doubtful:
        message = "%s: %r is not a plain number like 1234.5, so the column stays text."
        log.warning(message, doubtful[0], cells[doubtful[0]])
        return None
    if commas:
        message = "%s: %r is read as %s, and so is every comma of the column."
        log.warning(message, commas[0], given[commas[0]], pointed[commas[0]])
    return pointed


def _check_spelling(cells: Cells) -> None:
    first: dict[str, str] = {}
    for place, cell in cells.items():
        if (other := first.setdefault(cell.casefold().rstrip("."), cell)) != cell:
            log.warning("%s: a model will take %r and %r for two categories.", place, cell, other)
            return


def respelled(cells: Cells, *, is_text: bool) -> Cells:
    """Return a column's cells as plain numbers if all are such, unless it ``is_text``."""
    if not is_text and (numbers := _as_numbers(cells)):
        return numbers
    _check_spelling(cells)
    return cells


def _warn_of_first(problems: Mapping[Place, str]) -> None:
    if problems:
        (place, problem), *others = problems.items()
        more = f" So it is in {len(others)} more of the column's cells." if others else ""
        log.warning("%s: %s.%s", place, problem, more)


def checked_ages(
    cells: Cells, units: Mapping[Path, str], *, is_text: bool
) -> tuple[Cells, dict[Place, bool]]:
    """Return the cells without impossible ages and with 89 for 89+, and whether each is capped.

    ``units`` are those of each file. What is no age at all stays as it is, and so does 89+ in a
    column that ``is_text``.
    """
    kept, capped, impossible = dict(cells), {}, {}
    for place, cell in cells.items():
        try:
            age = parse_age(cell.replace("\N{MINUS SIGN}", "-"), units[place.path])
        except ImpossibleAgeError as error:
            impossible[place] = f"{kept.pop(place)!r} becomes n/a, as {error}"
        except ValueError:
            continue
        else:
            capped[place] = age.capped
            kept[place] = age.number if age.capped and not is_text else cell
    _warn_of_first(impossible)
    why = f"may stand for any higher age, as BIDS caps ages at {CAPPED_AGE}; age_capped marks it"
    _warn_of_first({place: f"{cells[place]!r} {why}" for place in capped if capped[place]})
    return kept, capped
