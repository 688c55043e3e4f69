"""What a run does with the files of an earlier result that a user has changed: it keeps them."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from os.path import lexists
from pathlib import Path

from ..derivatives.changes import at_risk, edited, sha256
from ..derivatives.corrections import CORRECTABLE
from ..derivatives.provenance import Provenance
from ..derivatives.target import Target
from ..errors import InputError
from ..files.edits import keep
from ..files.seals import is_broken
from .job import Job
from .reporting import report_files
from .reruns import stored_result
from .result import Notice


def _advice(target: Target, paths: list[Path]) -> str:
    if {target.path(output) for output in CORRECTABLE}.isdisjoint(paths):
        return ""
    return " To make an edit count, put the file in a folder that you give to --corrections."


def uncounted(target: Target, record: Provenance) -> Iterator[Notice]:
    """Yield a warning if a result that stays has changed files, which its numbers ignore."""
    if paths := edited(target.sidecar, record):
        names = ", ".join(path.name for path in paths)
        message = (
            f"What was changed since mrfseg wrote it stays in {target.folder}, but is not counted "
            f"in any volume or table: {names}."
        )
        yield logging.WARNING, message + _advice(target, paths)


def endangered(job: Job, earlier: Provenance | None) -> list[Path]:
    """List the files in a job's place that may hold a user's work, which a new fit must keep."""
    target, reports = job.target, report_files(job.target)
    files = (path for path in target.existing() if path not in reports)
    return at_risk(files, target.sidecar, earlier) + list(filter(is_broken, reports))


def _is_written_again(path: Path, record: Provenance) -> bool:
    with suppress(InputError):
        return sha256([path]) == record.checksums.get(path.name)
    return False


def keep_edits(job: Job, record: Provenance) -> Iterator[Notice]:
    """Move what a new result would destroy of a user's work out of its way, and say where to."""
    target, earlier = job.target, stored_result(job)
    paths = endangered(job, earlier)
    if not earlier:
        if paths := [path for path in paths if not _is_written_again(path, record)]:
            yield logging.WARNING, keep(paths, target.home, "there without a readable sidecar")
        return
    if paths:
        advice = "" if job.settings.corrections else _advice(target, paths)
        yield logging.WARNING, keep(paths, target.home) + advice
    if earlier.corrected and not job.settings.corrections:
        corrected = (target.path(o) for o in CORRECTABLE if o.name in earlier.corrections)
        if paths := list(filter(lexists, corrected)):
            said = keep(paths, target.home, "corrected")
            yield logging.WARNING, f"Without --corrections, your edits no longer count. {said}"
    elif earlier.corrected:
        for name in earlier.corrections.keys() - record.corrections.keys():
            copy = Path(earlier.corrections[name].source).name
            message = f"{job.settings.corrections} lacks {copy}, so its edits no longer count."
            yield logging.WARNING, message
