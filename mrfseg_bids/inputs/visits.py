"""Which scans are visits of one person, and when they were made."""

import csv
import io
import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.text import read_text
from .find import Group

log = logging.getLogger(__name__)

_YEAR = timedelta(days=365.25)

Row = dict[str, str]


def _natural(group: Group) -> list[Any]:
    parts = re.split(r"([0-9]+)", group.stem)
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]


def _by(key: Callable[[Group], Any], groups: Iterable[Group]) -> list[list[Group]]:
    found = defaultdict(list)
    for group in groups:
        found[key(group)].append(group)
    return list(found.values())


def _rows(path: Path) -> list[Row]:
    try:
        lines = io.StringIO(read_text(path) if path.exists() else "")
    except InputError as error:
        log.warning("%s", error)
        return []
    rows = csv.DictReader(lines, restval="", delimiter="\t")
    return [{key.strip().lower(): v.strip() for key, v in row.items() if key} for row in rows]


def _rows_of(root: Path, group: Group) -> Iterator[Row]:
    """What ``scans.tsv`` says of a scan's images, then what ``sessions.tsv`` says of its visit."""
    subject, session = group.folders[0], group.folders[-1]
    names = {image.path.name for image in group.images}
    for row in _rows(root.joinpath(*group.folders, f"{'_'.join(group.folders)}_scans.tsv")):
        if row.get("filename", "").rpartition("/")[2] in names:
            yield row
    for row in _rows(root / subject / f"{subject}_sessions.tsv"):
        if row.get("session_id") in (session, session.removeprefix("ses-")):
            yield row


def _date(text: str) -> float:
    return (datetime.fromisoformat(text).replace(tzinfo=None) - datetime.min) / _YEAR


def _age(text: str) -> float:
    return float(text.replace(",", "."))


def _first(rows: Iterable[Row], column: str, years: Callable[[str], float]) -> float | None:
    for row in rows:
        with suppress(KeyError, ValueError):
            if math.isfinite(value := years(row[column])):
                return value
    return None


def _years(root: Path, groups: Sequence[Group]) -> dict[str, float]:
    """One subject's dates, or if more scans have one, the ages."""
    rows = {group.stem: list(_rows_of(root, group)) for group in groups}
    scales = (
        {stem: t for stem in rows if (t := _first(rows[stem], *scale)) is not None}
        for scale in (("acq_time", _date), ("age", _age))
    )
    return max(scales, key=len)


def visit_years(root: Path, groups: Iterable[Group]) -> dict[str, float]:
    """When each scan was made, in years on a scale of its subject's, where the dataset says."""
    subjects = (scans for scans in _by(lambda g: g.folders[0], groups) if len(scans) > 1)
    return {stem: time for scans in subjects for stem, time in _years(root, scans).items()}


def _protocol(group: Group) -> tuple[str, ...]:
    return tuple(p for p in group.stem.split("_") if not p.startswith(("sub-", "ses-", "run-")))


def _match(scans: Sequence[Group]) -> Iterator[list[Group]]:
    """One subject's series. Each has at most one scan of a session.

    Where a session has several protocols, each keeps to itself. First runs go together, and so on.
    """
    sessions = _by(lambda group: group.folders, scans)
    is_mixed = any(len(set(map(_protocol, session))) > 1 for session in sessions)
    for alike in _by(_protocol, scans) if is_mixed else [list(scans)]:
        runs = _by(lambda group: group.folders, alike)
        for rank in range(max(map(len, runs))):
            yield [session[rank] for session in runs if rank < len(session)]


def find_series(root: Path, groups: Sequence[Group]) -> list[list[Group]]:
    """The scans that are to be fitted together, each series in the order of time."""
    years, found, undated = visit_years(root, groups), [], []
    for scans in _by(lambda group: group.folders[0], sorted(groups, key=_natural)):
        for series in _match(scans):
            if len(series) == 1 and len({group.folders for group in scans}) > 1:
                log.warning("%s has no like in another session, so it runs alone.", series[0].stem)
            if all(group.stem in years for group in series):
                series.sort(key=lambda group: years[group.stem])
            elif len(series) > 1:
                undated.append(series[0].folders[0])
            found.append(series)
    if undated:
        log.warning(
            "Without dates or ages in sessions.tsv or scans.tsv, sessions are taken in natural "
            "order (2 before 10): %s.",
            ", ".join(dict.fromkeys(undated)),
        )
    return found
