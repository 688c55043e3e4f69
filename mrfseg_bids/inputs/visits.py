"""Which scans are visits of one person, and in which order."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from .dates import read_times
from .group import Group
from .names import group_by, natural
from .times import Time

log = logging.getLogger(__name__)


def _has_several_sessions(scans: Iterable[Group]) -> bool:
    return len({group.folders for group in scans}) > 1


def visit_times(root: Path, groups: Iterable[Group]) -> dict[str, Time]:
    """Return each scan's time by stem, on its subject's own scale, where the dataset gives one."""
    subjects = filter(_has_several_sessions, group_by(lambda g: g.folders[0], groups).values())
    return {stem: time for scans in subjects for stem, time in read_times(root, scans).items()}


def _protocol(group: Group) -> tuple[str, ...]:
    return tuple(p for p in group.stem.split("_") if not p.startswith(("sub-", "ses-", "run-")))


def _series_of_subject(scans: list[Group]) -> Iterator[list[Group]]:
    """Yield one subject's series, each with at most one scan of a session.

    Where a session has several protocols, each keeps to itself. First runs go together, and so on.
    """
    sessions = group_by(lambda group: group.folders, scans).values()
    is_mixed = any(len(set(map(_protocol, session))) > 1 for session in sessions)
    for alike in group_by(_protocol, scans).values() if is_mixed else [scans]:
        runs = group_by(lambda group: group.folders, alike).values()
        for rank in range(max(map(len, runs))):
            yield [session[rank] for session in runs if rank < len(session)]


def find_series(groups: Sequence[Group], times: Mapping[str, Time]) -> list[list[Group]]:
    """Return the series of scans that are to be fitted together, each in the order of time."""
    found, undated = [], []
    ordered = sorted(groups, key=lambda group: natural(group.stem))
    for scans in group_by(lambda group: group.folders[0], ordered).values():
        for series in _series_of_subject(scans):
            if len(series) == 1 and _has_several_sessions(scans):
                log.warning("%s has no like in another session, so it runs alone.", series[0].stem)
            if all(group.stem in times for group in series):
                series.sort(key=lambda group: times[group.stem].years)
            elif len(series) > 1:
                undated.append(series[0].folders[0])
            found.append(series)
    if undated:
        log.warning(
            "Without distinct dates or ages in sessions.tsv or scans.tsv, sessions are taken in "
            "natural order (2 before 10): %s.",
            ", ".join(dict.fromkeys(undated)),
        )
    return found
