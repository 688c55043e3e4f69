"""From the scans of a dataset to the series that segment them."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..derivatives.layout import sidecar_path
from ..derivatives.target import Target, shared_sidecars
from ..errors import KeptError, not_fetched
from ..files.annex import is_dropped
from ..inputs.group import Group
from ..inputs.times import Time
from ..inputs.visits import find_series, visit_times
from .job import Job, Series
from .reruns import stored_result

log = logging.getLogger(__name__)


def _warn_of_shared_sidecars(targets: Iterable[Target]) -> None:
    for stem, sidecar in shared_sidecars(targets):
        log.warning(
            "By BIDS's inheritance, %s also applies to the scan %s, so tools such as pybids may "
            "give that scan the other's volumes. Give both scans the same entities, or segment "
            "them into separate folders with --bids-filter-file.",
            sidecar,
            stem,
        )


def _series(jobs: Sequence[Job], times: Mapping[str, Time]) -> Series:
    if not all(job.target.stem in times for job in jobs):
        return Series(tuple(jobs))
    own = [times[job.target.stem] for job in jobs]
    passed = (Time(round(t.years - own[0].years, 4), round(t.rounding, 4)) for t in own)
    return Series(tuple(replace(job, time=time) for job, time in zip(jobs, passed, strict=True)))


def arrange(
    raw: Path, groups: Sequence[Group], jobs: Mapping[str, Job], *, longitudinal: bool
) -> list[Series]:
    """Put jobs, given by their stems, in series. A group without a job has failed already."""
    _warn_of_shared_sidecars(job.target for job in jobs.values())
    if not longitudinal:
        return [Series((job,)) for job in jobs.values()]
    times = visit_times(raw, groups)
    found = (
        [jobs[g.stem] for g in visits if g.stem in jobs] for visits in find_series(groups, times)
    )
    return [_series(visits, times) for visits in found if visits]


def _left_behind(jobs: Sequence[Job]) -> set[str]:
    """Return the other visits whose results were fitted together with that of one of these jobs."""
    records = filter(None, map(stored_result, jobs))
    partners = {visit.name for record in records for visit in record.visits}
    return partners.difference(job.target.stem for job in jobs)


def check_partners(jobs: Sequence[Job], failed: Collection[str]) -> None:
    """Refuse to replace a joint fit with one that lacks a visit that has failed, or its dates.

    ``failed`` holds stems. A session that cannot be reached fails under its bare name.
    """
    for name in sorted(_left_behind(jobs)) if failed else ():
        if name in failed or "_".join(name.split("_")[:2]) in failed:
            raise KeptError(
                f"The earlier joint fit is kept, as its visit {name} cannot be fitted now. Mend "
                "that visit, or leave it out with --session-label or .bidsignore."
            )
    for job in (job for job in jobs if len(jobs) > 1 and job.time is None):
        session, earlier = job.scan.sources[0].path.parents[1], stored_result(job)
        tables = (*session.glob("*_scans.tsv"), *session.parent.glob("*_sessions.tsv"))
        if earlier and any(visit.years for visit in earlier.visits):
            for path in filter(is_dropped, tables):
                raise KeptError(f"The earlier joint fit is kept, as {not_fetched(path)}")


def warn_of_parted_visits(root: Path, work: Iterable[Series]) -> None:
    """Name the subjects whose joint results this work replaces with results that are not."""
    subjects = {
        series.subject
        for series in work
        if any(sidecar_path(root, stem).exists() for stem in _left_behind(series.jobs))
    }
    if subjects:
        log.warning(
            "Visits that were fitted together are now fitted apart, and drop out of "
            "group_change.tsv: %s. To compare them, run all sessions with --longitudinal.",
            ", ".join(sorted(subjects)),
        )
