"""From the scans of a dataset to the series that segment them."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..derivatives.target import Target, shared_sidecars
from ..errors import UsageError
from ..inputs.find import Group
from ..inputs.visits import find_series, visit_years
from .job import Job, Series, Settings

log = logging.getLogger(__name__)


def check_longitudinal(settings: Settings) -> None:
    if settings.options.method != "pv":
        raise UsageError("Visits can be fitted together only by the method pv.")


def _warn_of_shared_sidecars(targets: Iterable[Target]) -> None:
    for stem, sidecar in shared_sidecars(targets):
        log.warning(
            "By BIDS's inheritance, %s also applies to the scan %s, so tools such as pybids may "
            "give that scan the other's volumes. Give both scans the same entities, or segment "
            "them into separate folders with --bids-filter-file.",
            sidecar,
            stem,
        )


def _series(jobs: Sequence[Job], years: Mapping[str, float]) -> Series:
    if not all(job.target.stem in years for job in jobs):
        return Series(tuple(jobs))
    start = years[jobs[0].target.stem]
    return Series(tuple(replace(j, years=round(years[j.target.stem] - start, 4)) for j in jobs))


def arrange(
    raw: Path, groups: Sequence[Group], jobs: Mapping[str, Job], *, longitudinal: bool
) -> list[Series]:
    """Put jobs, given by their stems, in series. A group without a job has failed already."""
    _warn_of_shared_sidecars(job.target for job in jobs.values())
    if not longitudinal:
        return [Series((job,)) for job in jobs.values()]
    years = visit_years(raw, groups)
    found = (
        [jobs[g.stem] for g in visits if g.stem in jobs] for visits in find_series(groups, years)
    )
    return [_series(visits, years) for visits in found if visits]
