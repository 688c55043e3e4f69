"""What each scan of a run needs, decided before any is segmented."""

import logging
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ..derivatives.corrections import check_corrections
from ..derivatives.target import Target
from ..errors import KeptError, MrfsegError
from ..files.edits import EDITS
from ..images.load import check_headers
from ..inputs.find import Dataset
from ..inputs.group import Group
from ..inputs.lesion_masks import Scans
from ..inputs.unscanned import Unscanned
from ..pipeline.edits import endangered, uncounted
from ..pipeline.job import Job, Series, Settings
from ..pipeline.plan import arrange, check_partners, warn_of_parted_visits
from ..pipeline.replacement import foreseen_losses, name_losses, why_redone
from ..pipeline.reruns import (
    check_channels,
    check_content,
    check_target,
    dropped_files,
    earlier_result,
    expected_contrasts,
    stored_result,
)
from ..pipeline.result import Failure, Notice
from ..pipeline.visits import is_current, is_finished, recipes
from ..quality.wording import count

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """Every scan has either failed already, or is in a series that is finished or is to do."""

    failures: dict[str, Failure]
    finished: list[Series] = field(default_factory=list)
    to_do: list[Series] = field(default_factory=list)


def _job(scans: Scans, root: Path, settings: Settings, group: Group) -> Job | Failure:
    try:
        job = Job(scans.of(group), Target.in_dataset(root, group.folders, group.stem), settings)
        check_headers(job.scan)
        check_target(job)
        if earlier := earlier_result(job):
            check_channels(job, earlier, len(expected_contrasts(job, earlier)))
    except Exception as error:
        return Failure.of(error)
    return job


def _is_finished(series: Series) -> bool:
    try:
        return is_finished(series)
    except MrfsegError:  # the run will meet it again, and put it down to the right scan
        return False


def _refusal(series: Series, failed: Collection[str]) -> Failure | None:
    """Return why a series must leave its earlier results as they are, if that shows already."""
    try:
        check_partners(series.jobs, failed)
        if any(map(dropped_files, series.jobs)) and not is_current(series):
            for job in series.jobs:
                check_content(job)
    except MrfsegError as error:  # the run will meet any other again, and name the right scan
        return Failure.of(error) if isinstance(error, KeptError) else None
    return None


def make_plan(
    dataset: Dataset,
    root: Path,
    groups: list[Group],
    settings: Settings,
    *,
    lesion_masks: Path | None,
    longitudinal: bool,
    threads: int,
) -> Plan:
    """Sort a dataset's scans into failed, finished and to do. This writes nothing."""
    scans = Scans(dataset, groups, lesion_masks)
    targets = [Target.in_dataset(root, group.folders, group.stem) for group in groups]
    check_corrections(settings.corrections, targets)
    with ThreadPoolExecutor(threads) as pool:  # the finished scans are checksummed
        made = pool.map(partial(_job, scans, root, settings), groups)
        found = {group.stem: one for group, one in zip(groups, made, strict=True)}
        plan = Plan({stem: one for stem, one in found.items() if isinstance(one, Failure)})
        jobs = {stem: one for stem, one in found.items() if isinstance(one, Job)}
        work = arrange(dataset.root, groups, jobs, longitudinal=longitudinal)
        failed = set(plan.failures) if longitudinal else set()
        for series, finished in zip(work, pool.map(_is_finished, work), strict=True):
            if not finished and (refusal := _refusal(series, failed)):
                plan.failures.update({job.target.stem: refusal for job in series.jobs})
            else:
                (plan.finished if finished else plan.to_do).append(series)
    warn_of_parted_visits(root, plan.to_do)
    return plan


def _line(action: str, job: Job, series: Series) -> str:
    names = " + ".join(source.path.name for source in job.scan.sources)
    names += f", with {job.scan.lesion_mask.name}" if job.scan.lesion_mask else ""
    names += "".join(f", corrected by {path.name}" for path in job.corrections.values())
    others = [other.target.stem for other in series.jobs if other is not job]
    line = f"{action}: {names}" + (f", together with {', '.join(others)}" if others else "")
    return "\n    ".join([line, *(finding.message for finding in job.scan.findings)])


def _losses(job: Job, series: Series) -> list[Path]:
    with suppress(MrfsegError):  # a scan that fails deletes nothing
        if lost := foreseen_losses(job, series.before(job)):
            kept = endangered(job, stored_result(job))
            return [path for path in lost if path not in kept]
    return []


def edits_in_place(job: Job) -> list[Notice]:
    """Return the warning that an up-to-date result has changed files, if it has any."""
    record = stored_result(job)
    return list(uncounted(job.target, record)) if record else []


def _effects(series: Series) -> Iterator[tuple[str, str]]:
    """Yield each sentence on what a series does to an earlier result, with that result's stem."""
    with suppress(MrfsegError):
        planned = recipes(series) if any(map(earlier_result, series.jobs)) else {}
        for job, stem in ((job, job.target.stem) for job in series.jobs):
            if planned and (reason := why_redone(job, planned[stem])):
                yield stem, reason
            if (record := stored_result(job)) and (kept := endangered(job, record)):
                names = ", ".join(path.name for path in kept)
                yield stem, f"It would move what was changed to {job.target.home / EDITS}: {names}."
            if lost := _losses(job, series):
                yield stem, f"It would delete {name_losses(lost)}"


def warn_of_losses(plan: Plan) -> None:
    """Warn of the files that a run will delete, while it can still be stopped."""
    if losses := list(filter(None, (_losses(job, one) for one in plan.to_do for job in one.jobs))):
        log.warning(
            "This run will delete %s of %s, since it does not write them; --dry-run names them. "
            "To keep them, give the flags of the earlier run too.",
            count(sum(map(len, losses)), "earlier file"),
            count(len(losses), "scan"),
        )


def show_plan(plan: Plan, unscanned: Collection[Unscanned]) -> int:
    """Print what each scan would get, any choice, and what has no scan. Return the exit code."""
    lines = {stem: f"would fail: {failure.message}" for stem, failure in plan.failures.items()}
    for action, work in (("would skip (unchanged)", plan.finished), ("would segment", plan.to_do)):
        lines |= {job.target.stem: _line(action, job, one) for one in work for job in one.jobs}
    for stem, sentence in (effect for series in plan.to_do for effect in _effects(series)):
        lines[stem] += f"\n    {sentence}"
    for job in (job for series in plan.finished for job in series.jobs):
        lines[job.target.stem] += "".join(f"\n    {text}" for _, text in edits_in_place(job))
    for stem in sorted(lines):
        print(f"{stem}: {lines[stem]}")
    for one in unscanned:
        print(one)
    return int(bool(plan.failures))
