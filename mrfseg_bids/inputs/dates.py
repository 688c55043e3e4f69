"""When scans were made, from a subject's ``scans.tsv`` and ``sessions.tsv``."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from os.path import lexists
from pathlib import Path

from ..errors import InputError
from ..files.table import Row, read_rows
from ..files.text import read_text
from .group import Group
from .names import Name
from .sidecars import Sidecars

log = logging.getLogger(__name__)

_YEAR = timedelta(days=365.25)
_YEARS_IN = {"": 1, "year": 1, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
#: BIDS caps ages here, for privacy, so this one may stand for any higher one.
_CAPPED_AGE = 89
_MISSING = ("", "n/a", "na", "nan", "null", "none", "-")
_COLUMNS = ("acq_time", "age")
_ISO_DATE = r"(\d{4})[-/.]?(\d\d|(?<=\D)\d)[-/.]?(\d\d?)(?:[T ]+(\d\d?):?(\d\d)?.*)?"


def _date(text: str) -> float:
    """In years, to the minute. 01/02/2024 is refused, as it can be read in two ways."""
    if not (parts := re.fullmatch(_ISO_DATE, text, re.IGNORECASE)):
        raise ValueError("write dates as 2024-01-31")
    year, month, day, hour, minute = map(int, parts.groups("0"))
    return (datetime(year, month, day, hour, minute) - datetime.min) / _YEAR


def _age(text: str, units: str) -> float:
    scale = _YEARS_IN.get(units.removesuffix("s"))
    if scale is None:
        raise ValueError(f"its units, {units}, are not years, months, weeks or days")
    if not re.fullmatch(r"\+?\d+([.,]\d*)?(e[+-]?0*\d)?\+?", text, re.IGNORECASE):
        raise ValueError("write ages as plain numbers")
    age = float(text.strip("+").replace(",", ".")) * scale
    if text.endswith("+") or age == _CAPPED_AGE:
        raise ValueError("it may stand for any higher age")
    return age


class _Table:
    """The times in one file, by the column that says what each row is about."""

    def __init__(self, path: Path, key: str, sidecars: Sidecars) -> None:
        self._path, self._key, self._sidecars = path, key, sidecars
        self._rows: list[tuple[int, Row]] = []
        try:
            if lexists(path) and (text := read_text(path)).strip():
                needs = f"the column {key}"
                self._rows = list(read_rows(text, lambda names: key in names, _COLUMNS, needs))
        except InputError as error:
            log.warning("%s", error)
        except ValueError as error:
            log.warning("%s gives no dates or ages: %s.", path, error)

    def years(self, column: str, is_about: Callable[[str], bool]) -> Iterator[float]:
        for number, row in self._rows:
            text = row.get(column, "")
            if text.lower() in _MISSING or not is_about(row[self._key]):
                continue
            try:
                if column == "age":
                    yield _age(text, self._sidecars.age_units(Name.of(self._path)))
                else:
                    yield _date(text)
            except (ValueError, InputError) as error:
                cause = str(error).rstrip(".")
                log.warning("%s, line %d: %r is not used: %s.", self._path, number, text, cause)


def _bare(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]


def _time(group: Group, column: str, scans: _Table, sessions: _Table) -> float | None:
    """That of the scan's own images, else of its session, else of the session's other files."""
    names = {_bare(image.path.name) for image in group.images if image.folders == group.folders}
    session = group.folders[-1]
    for table, is_about in (
        (scans, lambda filename: _bare(filename) in names),
        (sessions, lambda label: session in (label, f"ses-{label}")),
        (scans, lambda filename: _bare(filename) not in names),
    ):
        with suppress(StopIteration):
            return next(table.years(column, is_about))
    return None


def _days(years: dict[str, float]) -> int:
    return len({math.floor(time * _YEAR / timedelta(days=1) + 1e-6) for time in years.values()})


def read_years(root: Path, groups: Sequence[Group]) -> dict[str, float]:
    """By stem, one subject's dates in years, or the ages if they tell more visits apart.

    Dates may be shifted, as only their differences count. Times that all fall on one day are no
    use: anonymisers often give every visit one date.
    """
    subject, sidecars = groups[0].folders[0], Sidecars(root)
    sessions = _Table(root / subject / f"{subject}_sessions.tsv", "session_id", sidecars)
    scans = {
        folders: _Table(
            root.joinpath(*folders, f"{'_'.join(folders)}_scans.tsv"), "filename", sidecars
        )
        for folders in {group.folders for group in groups}
    }
    scales = (
        {
            group.stem: time
            for group in groups
            if (time := _time(group, column, scans[group.folders], sessions)) is not None
        }
        for column in _COLUMNS
    )
    best = max(scales, key=_days)
    return best if _days(best) > 1 else {}
