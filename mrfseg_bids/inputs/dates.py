"""When scans were made, from a subject's ``scans.tsv`` and ``sessions.tsv``."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.table import MISSING
from .group import Group
from .names import Name, group_by, natural
from .sidecars import Sidecars
from .tables import SCANS, SESSIONS, Kind, Table, cell, read_table
from .times import MONTH, Time, credible_ages, credible_dates, parse_age, parse_date

log = logging.getLogger(__name__)

_DATE, _AGE = "acq_time", "age"


class _Entry(NamedTuple):
    """A time, with its file and line, its text, and the session or image that its row is about."""

    time: Time
    where: str
    text: str
    about: str

    def __str__(self) -> str:
        return f"{self.where}: {self.text!r}"


def _clash(entries: Sequence[_Entry]) -> str:
    """Name two entries that disagree, if any do. The images of a session may be a month apart."""
    alike = group_by(lambda entry: entry.about, entries).values()
    for some, slack in (*((rows, None) for rows in alike), (entries, MONTH)):
        first, last = min(some), max(some)
        years, rounding = last.time.since(first.time)
        if years > (rounding + slack if slack else 0.9 * rounding):
            return f"{first} and {last} disagree"
    return ""


class _Column:
    """One subject's dates, or their ages. Each doubt is told once."""

    def __init__(self, name: str, sidecars: Sidecars) -> None:
        self._name, self._sidecars = name, sidecars
        self._told: set[str] = set()

    def _warn(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            log.warning("%s", message)

    def _parse(self, text: str, table: Table) -> Time:
        if self._name == _DATE:
            return parse_date(text)
        age = parse_age(text, self._sidecars.age_units(Name.of(table.path)))
        if age.capped:
            raise ValueError("it may stand for any higher age")
        return age.time

    def _entries(self, table: Table, names: Iterable[str]) -> Iterator[_Entry]:
        index = table.column(self._name)
        for name, line in ((one, row) for one in names for row in table.rows.get(one, ())):
            text, where = cell(line, index), f"{table.path}, line {line.number}"
            try:
                if text.lower() not in MISSING:
                    yield _Entry(self._parse(text, table), where, text, name)
            except (ValueError, InputError) as error:
                self._warn(f"{where}: {text!r} is not used: {str(error).rstrip('.')}.")

    def _candidates(self, group: Group, scans: Table, sessions: Table) -> list[list[_Entry]]:
        """Return the entries of a scan's images and of its session, else of the session's files."""
        names = [SCANS.about(image.path.name) for image in group.images]
        own = list(self._entries(scans, names)), list(self._entries(sessions, group.folders[1:]))
        return list(own) if any(own) else [list(self._entries(scans, scans.rows))]

    def _choose(self, stem: str, candidates: Iterable[list[_Entry]]) -> Time | None:
        """Return the finest time of the first of the candidates that agree among themselves."""
        usable = []
        for entries in filter(None, candidates):
            if clash := _clash(entries):
                self._warn(f"{clash}, so neither is used.")
            else:
                usable.append(min(entries, key=lambda entry: entry.time.rounding))
        if usable and (clash := _clash(usable)):
            self._warn(f"{clash}, so {stem} takes {usable[0].text!r}, from its own row.")
        return usable[0].time if usable else None

    def times(self, scans: Sequence[tuple[Group, Table]], sessions: Table) -> dict[str, Time]:
        """Return the time of each scan that has one, given its ``scans.tsv``."""
        found = {group.stem: self._candidates(group, table, sessions) for group, table in scans}
        every = list(chain.from_iterable(chain(*found.values())))
        sift, noun = (credible_dates, "dates") if self._name == _DATE else (credible_ages, "ages")
        credible = sift(entry.time for entry in every)
        for entry in (entry for entry in every if entry.time not in credible):
            self._warn(f"{entry} is not used: it does not fit the subject's other {noun}.")
        chosen = {
            stem: self._choose(stem, ([e for e in some if e.time in credible] for some in own))
            for stem, own in found.items()
        }
        return {stem: time for stem, time in chosen.items() if time}


def _span_days(times: Iterable[Time]) -> bool:
    return len({time.day for time in times}) > 1


def _without_false_days(dates: Mapping[str, Time], ages: Mapping[str, Time]) -> dict[str, Time]:
    """Drop the dates of any day on which the subject has two ages: an anonymiser wrote them."""
    days = group_by(lambda stem: dates[stem].day, dates.keys() & ages.keys())
    false = {day for day, stems in days.items() if _span_days(ages[stem] for stem in stems)}
    return {stem: date for stem, date in dates.items() if date.day not in false}


def _compare_with_ages(dates: Mapping[str, Time], ages: Mapping[str, Time]) -> None:
    """Warn where ages belie the dates. Equal ages do not: tables often repeat the first."""
    for one, other in pairwise(sorted(dates.keys() & ages.keys(), key=natural)):
        dated, aged = dates[other].since(dates[one]), ages[other].since(ages[one])
        if aged.years and abs(dated.years - aged.years) > dated.rounding + aged.rounding + 0.5:
            message = "From %s to %s, %.1f years pass by acq_time, which is used, but %.1f by age."
            log.warning(message, one, other, dated.years, aged.years)


def _without_false_order(dates: Mapping[str, Time]) -> dict[str, Time]:
    """Move a month or a year to a date within it, if its middle would upset the natural order."""
    times = dict(dates)
    for pair in pairwise(sorted(times, key=natural)):
        years, rounding = times[pair[1]].since(times[pair[0]])
        fine, coarse = sorted(pair, key=lambda stem: times[stem].rounding)
        if times[fine].rounding < rounding and -0.55 * rounding < years < 0:
            times[coarse] = Time(times[fine].years, rounding)
    return times


def _on_one_scale(dates: dict[str, Time], ages: dict[str, Time]) -> dict[str, Time]:
    """Return the dates, and place each undated scan by its age, from a scan before it with both.

    Scans of one age thus keep their natural order. Ages serve alone where they are the finer.
    """
    finer = all(stem in ages and ages[stem].rounding < dates[stem].rounding for stem in dates)
    if _span_days(ages.values()) and (finer or not _span_days(dates.values())):
        return ages
    if not _span_days(dates.values()):
        return {}
    _compare_with_ages(dates, ages)
    times, stems = dict(dates), sorted(ages, key=natural)
    anchor = next((stem for stem in stems if stem in dates), None)
    for stem in stems:
        if stem in dates:
            anchor = stem
        elif anchor:
            passed = ages[stem].since(ages[anchor])
            rounding = max(passed.rounding, dates[anchor].rounding)
            times[stem] = Time(dates[anchor].years + passed.years, rounding)
    return times


def read_times(root: Path, groups: Sequence[Group]) -> dict[str, Time]:
    """Return, by stem, when one subject's scans were made. Only the differences count.

    Times that all fall on one day are no use: anonymisers often give every visit one date.
    """

    def read(kind: Kind, folders: Sequence[str]) -> Table:
        loss = "It gives no dates or ages."
        return read_table(kind, kind.path(root, folders), loss, (_DATE, _AGE))

    sessions, sidecars = read(SESSIONS, groups[0].folders), Sidecars(root)
    tables = {own: read(SCANS, own) for own in dict.fromkeys(group.folders for group in groups)}
    scans = [(group, tables[group.folders]) for group in groups]
    dates, ages = (_Column(name, sidecars).times(scans, sessions) for name in (_DATE, _AGE))
    finest = min((age.rounding for age in ages.values()), default=0.0)  # beside 41.5, 40 is 40.0
    ages = {stem: Time(age.years, finest) for stem, age in ages.items()}
    return _on_one_scale(_without_false_order(_without_false_days(dates, ages)), ages)
