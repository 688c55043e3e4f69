"""Dates and ages as people type them, and which of one person's can be true together."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

_YEAR = timedelta(days=365.25)
DAY, MONTH = timedelta(days=1) / _YEAR, 1 / 12
_YEARS_IN = {"": 1, "y": 1, "yr": 1, "year": 1, "month": MONTH, "week": 7 * DAY, "day": DAY}
#: BIDS caps ages here, for privacy, so this one may stand for any higher one.
CAPPED_AGE = 89
_OLDEST = 120
#: More years than this between one visit and the next are a mistake. Beside a value that programs
#: write for "unknown", half as many are.
LONGEST_GAP = 30

_CLOCK = r"(?:[T ]+(\d\d?):?(\d\d)?.*)?"
_DAYS = (rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}", rf"(\d{{4}})(\d\d)(\d\d){_CLOCK}")
_AGE = r"(?P<over>>=?|\u2265)? ?\+?(?P<number>\d+([.,]\d*)?(e[+-]?0*\d)?) ?(?P<plus>\+)?"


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

    @property
    def day(self) -> int:
        """The number of the day on which this moment falls."""
        return math.floor(self.years / DAY + 1e-6)


def _at(moment: datetime, rounding: float = DAY) -> Time:
    return Time((moment - datetime.min) / _YEAR, rounding)


def parse_date(text: str) -> Time:
    """Parse a day, or take the middle of a month or a year, or raise ``ValueError``.

    The year comes first. 01/02/2024, 201911 and 2019.11 are refused, as each has two readings.
    """
    for form in _DAYS:
        if parts := re.fullmatch(form, text, re.IGNORECASE):
            year, month, day, hour, minute = map(int, parts.groups("0"))
            return _at(datetime(year, month, day, hour, minute))
    if parts := re.fullmatch(r"(\d{4})[-/](\d\d?)", text):
        return _at(datetime(int(parts[1]), int(parts[2]), 16), MONTH)
    if parts := re.fullmatch(r"((?:1[89]|2\d)\d\d)(\.0)?", text):
        return _at(datetime(int(parts[1]), 7, 2), 1.0)
    raise ValueError("write dates as 2024-01-31")


class Age(NamedTuple):
    """An age as its ``number`` was typed, and as a ``time``. One ``capped`` may be any higher."""

    number: str
    time: Time
    capped: bool


class ImpossibleAgeError(ValueError):
    """A number is no person's age."""


def years_in(units: str) -> float | None:
    """Return the length of a unit of age in years, or None if it is unknown. '' is a year."""
    return _YEARS_IN.get(units.strip().lower().removesuffix("s"))


def parse_age(text: str, units: str) -> Age:
    """Parse an age, as rounded at its last decimal that is not 0: programs write 70 as 70.0."""
    if (scale := years_in(units)) is None:
        raise ValueError(f"its units, {units}, are not years, months, weeks or days")
    if not (parts := re.fullmatch(_AGE, text.removeprefix("-"), re.IGNORECASE)):
        raise ValueError("write ages as plain numbers")
    age = float(parts["number"].replace(",", "."))
    if text.startswith("-") or age * scale > _OLDEST:
        advice = "" if units or text.startswith("-") else ", and no JSON gives other Units"
        raise ImpossibleAgeError(f"it is not from 0 to {_OLDEST} years{advice}")
    decimals = len(f"{age:.4f}".rstrip("0").partition(".")[2])
    capped = bool(parts["over"] or parts["plus"]) or math.isclose(age * scale, CAPPED_AGE)
    return Age(parts["number"], Time(age * scale, max(scale / 10**decimals, DAY)), capped)


#: The days from which programs count, and those that anonymisers write.
_PLACEHOLDERS = {
    parse_date(text).day
    for year in ("0001", 1601, 1753, 1800, 1900, 1901, 1904, 1925, 1970, 1980, 2000)
    for text in (f"{year}-01-01", "1899-12-30", "1899-12-31", "1969-12-31")
}
_FIRST_MRI = parse_date("1977-01-01").years


def _is_future(time: Time) -> bool:
    return time.years - time.rounding > _at(datetime.now()).years


def _most_credible(
    times: Iterable[Time],
    is_placeholder: Callable[[Time], bool],
    is_future: Callable[[Time], bool] = lambda time: False,
    usual_from: float = 0.0,
) -> set[Time]:
    """Split times where they cannot be one person's, and return the best part, or none in a tie.

    That is a part with more than placeholders and the future, then the one with the most days, and
    then one that is not before ``usual_from``.
    """
    parts: list[list[Time]] = []
    for time in sorted(times):
        if parts:
            last = parts[-1][-1]
            longest = LONGEST_GAP / (2 if is_placeholder(last) or is_placeholder(time) else 1)
            if time.years - last.years <= longest and is_future(time) == is_future(last):
                parts[-1].append(time)
                continue
        parts.append([time])

    def merit(part: list[Time]) -> tuple[bool, int, bool]:
        is_real = not all(map(is_placeholder, part)) and not is_future(part[0])
        return is_real, len({time.day for time in part}), is_real and part[0].years >= usual_from

    best = [part for part in parts if merit(part) == max(map(merit, parts))]
    return set(best[0]) if len(best) == 1 else set()


def credible_dates(dates: Iterable[Time]) -> set[Time]:
    """Return those of a person's dates that fit together. All may be shifted, by any amount."""
    return _most_credible(dates, lambda time: time.day in _PLACEHOLDERS, _is_future, _FIRST_MRI)


def credible_ages(ages: Iterable[Time]) -> set[Time]:
    """Return those of a person's ages that fit together."""
    return _most_credible(ages, lambda time: time.years in (0, 99))
