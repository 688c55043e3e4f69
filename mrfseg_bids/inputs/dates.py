"""When scans were made, from a subject's ``scans.tsv`` and ``sessions.tsv``."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import chain
from os.path import lexists
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.table import MISSING, Row, read_rows
from ..files.text import read_text
from .group import Group
from .names import Name, group_by, natural
from .sidecars import Sidecars

log = logging.getLogger(__name__)

_YEAR = timedelta(days=365.25)
_DAY = timedelta(days=1) / _YEAR
_YEARS_IN = {"": 1, "year": 1, "month": 1 / 12, "week": 7 * _DAY, "day": _DAY}
#: BIDS caps ages here, for privacy, so this one may stand for any higher one.
_CAPPED_AGE = 89
_COLUMNS = ("acq_time", "age")
_ISO_DATE = r"(\d{4})[-/.]?(\d\d|(?<=\D)\d)[-/.]?(\d\d?)(?:[T ]+(\d\d?):?(\d\d)?.*)?"


class Time(NamedTuple):
    """A moment or an interval in ``years``. An interval may be off by ``rounding`` years."""

    years: float
    rounding: float = 0.0

    def since(self, earlier: "Time") -> "Time":
        """Return the interval from an earlier moment to this one."""
        return Time(self.years - earlier.years, max(self.rounding, earlier.rounding))

    @property
    def gives_rates(self) -> bool:
        """Whether less than half of this interval is rounding."""
        return abs(self.years) > 2 * self.rounding + 1e-4


def _date(text: str) -> Time:
    """Parse a date that has its year first. 01/02/2024 is refused, as it has two readings."""
    if not (parts := re.fullmatch(_ISO_DATE, text, re.IGNORECASE)):
        raise ValueError("write dates as 2024-01-31")
    year, month, day, hour, minute = map(int, parts.groups("0"))
    return Time((datetime(year, month, day, hour, minute) - datetime.min) / _YEAR, _DAY)


def _age(text: str, units: str) -> Time:
    """Parse an age, as rounded at its last decimal that is not 0: programs write 70 as 70.0."""
    scale = _YEARS_IN.get(units.removesuffix("s"))
    if scale is None:
        raise ValueError(f"its units, {units}, are not years, months, weeks or days")
    if not re.fullmatch(r"\+?\d+([.,]\d*)?(e[+-]?0*\d)?\+?", text, re.IGNORECASE):
        raise ValueError("write ages as plain numbers")
    age = float(text.strip("+").replace(",", "."))
    if text.endswith("+") or age * scale == _CAPPED_AGE:
        raise ValueError("it may stand for any higher age")
    decimals = len(f"{age:.4f}".rstrip("0").partition(".")[2])
    return Time(age * scale, max(scale / 10**decimals, _DAY))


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

    def times(self, column: str, is_about: Callable[[str], bool]) -> Iterator[Time]:
        for number, row in self._rows:
            text = row.get(column, "")
            if text.lower() in MISSING or not is_about(row[self._key]):
                continue
            try:
                if column == "age":
                    yield _age(text, self._sidecars.age_units(Name.of(self._path)))
                else:
                    yield _date(text)
            except (ValueError, InputError) as error:
                cause = str(error).rstrip(".")
                log.warning("%s, line %d: %r is not used: %s.", self._path, number, text, cause)


def _basename(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]


def _time(group: Group, column: str, scans: _Table, sessions: _Table) -> Time | None:
    """Return the time of a scan's images, else of its session, else of any file of the session."""
    names = {_basename(image.path.name) for image in group.images if image.folders == group.folders}
    times = chain(
        scans.times(column, lambda filename: _basename(filename) in names),
        sessions.times(column, lambda label: group.folders[-1] in (label, f"ses-{label}")),
        scans.times(column, lambda filename: _basename(filename) not in names),
    )
    return next(times, None)


def _day(time: Time) -> int:
    return math.floor(time.years / _DAY + 1e-6)


def _span_days(times: Iterable[Time]) -> bool:
    return len(set(map(_day, times))) > 1


def _credible_dates(dates: Mapping[str, Time], ages: Mapping[str, Time]) -> dict[str, Time]:
    """Drop the dates of any day on which the subject has two ages: an anonymiser wrote them."""
    days = group_by(lambda stem: _day(dates[stem]), dates.keys() & ages.keys())
    false = {day for day, stems in days.items() if _span_days(ages[stem] for stem in stems)}
    return {stem: date for stem, date in dates.items() if _day(date) not in false}


def _on_one_scale(dates: dict[str, Time], ages: dict[str, Time]) -> dict[str, Time]:
    """Return the dates, and place each undated scan by its age, from a scan before it with both.

    Scans of one age thus keep their natural order.
    """
    if not _span_days(dates.values()):
        return ages if _span_days(ages.values()) else {}
    times, stems = dict(dates), sorted(ages, key=natural)
    anchor = next((stem for stem in stems if stem in dates), None)
    for stem in stems:
        if stem in dates:
            anchor = stem
        elif anchor:
            passed = ages[stem].since(ages[anchor])
            times[stem] = Time(dates[anchor].years + passed.years, passed.rounding)
    return times


def read_times(root: Path, groups: Sequence[Group]) -> dict[str, Time]:
    """Return, by stem, when one subject's scans were made. Only the differences count.

    Times that all fall on one day are no use: anonymisers often give every visit one date.
    """
    subject, sidecars = groups[0].folders[0], Sidecars(root)
    sessions = _Table(root / subject / f"{subject}_sessions.tsv", "session_id", sidecars)
    dates: dict[str, Time] = {}
    ages: dict[str, Time] = {}
    for folders, session in group_by(lambda group: group.folders, groups).items():
        path = root.joinpath(*folders, f"{'_'.join(folders)}_scans.tsv")
        scans = _Table(path, "filename", sidecars)
        for group in session:
            for column, times in zip(_COLUMNS, (dates, ages), strict=True):
                if time := _time(group, column, scans, sessions):
                    times[group.stem] = time
    finest = min((age.rounding for age in ages.values()), default=0.0)  # beside 41.5, 40 is 40.0
    ages = {stem: Time(age.years, finest) for stem, age in ages.items()}
    return _on_one_scale(_credible_dates(dates, ages), ages)
