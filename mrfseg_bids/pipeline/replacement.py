"""Say what a run does to an earlier result: why it is redone, and which of its files are lost."""

import logging
from collections.abc import Collection, Iterator, Sequence
from os.path import lexists
from pathlib import Path

from ..core.tissues import LESION, STANDARD, Tissue
from ..derivatives.provenance import Provenance, Recipe
from ..quality.wording import count, join
from ..stages.declaration import session_label
from ..stages.registry import DECLARATIONS, SWITCHES
from ..stages.segmentation import DSEG
from .job import Job
from .reporting import report_files
from .reruns import checksums_of_corrections, earlier_result, expected_contrasts, is_up_to_date
from .result import Notice


def _changed_options(old: dict, new: dict) -> Iterator[str]:
    """Yield a clause on the stages that are added, one on those left out, and one on the rest."""
    values = {
        o.flag: [o.check(one.get(o.name, o.default)) for one in (old, new)] for o in DECLARATIONS
    }
    changed = {flag: pair for flag, pair in values.items() if pair[0] != pair[1]}
    switches = [option.flag for option in SWITCHES if option.flag in changed]
    added, dropped = ([flag for flag in switches if not changed[flag][n]] for n in (0, 1))
    others = [flag for flag in changed if flag not in added + dropped]
    others += ["--contrasts"] * (old.get("contrasts") != new.get("contrasts"))
    for flags, what in ((added, "added"), (dropped, "left out"), (others, "changed")):
        if flags:
            yield f"{join(flags)} {'is' if len(flags) == 1 else 'are'} {what}"


def _causes(earlier: Provenance, planned: Recipe) -> list[str]:
    if (release := earlier.software.get("mrfseg")) != planned.software["mrfseg"]:
        return [f"its result is from mrfseg {release}"]
    causes = list(_changed_options(earlier.parameters, planned.parameters))
    if earlier.inputs != planned.inputs:
        causes.append("its images have changed")
    for name in ("model", "given_mask", "lesion_mask"):
        old, new = (
            file and file.sha256 for file in (getattr(earlier, name), getattr(planned, name))
        )
        if old != new:
            causes.append(f"its {name.removeprefix('given_').replace('_', ' ')} has changed")
    if checksums_of_corrections(earlier) != checksums_of_corrections(planned):
        causes.append("its corrections have changed")
    if not causes and earlier.visits != planned.visits:
        causes.append("the visits that it is fitted with have changed")
    return causes or ["a file of its result is missing or damaged"]


def why_redone(job: Job, planned: Recipe) -> str:
    """Say in a sentence why an earlier result is redone, and how much of it. Without one, ''."""
    earlier = earlier_result(job)
    if not earlier or is_up_to_date(job, earlier, planned):
        return ""
    together = " with its other visits" if planned.visits else ""
    return (
        f"The scan is fitted again{together} and all its files are written anew, because "
        f"{join(_causes(earlier, planned))}."
    )


def superseded(job: Job, written: Collection[str]) -> list[Path]:
    """List a scan's files that are deleted by a run which writes the files of these names."""
    kept, reports = {*written, job.target.sidecar.name}, report_files(job.target)
    lost = [path for path in job.target.existing() if path.name not in kept and path not in reports]
    return lost + [path for path in reports if not job.settings.report and lexists(path)]


def _expected_tissues(job: Job) -> set[Tissue]:
    tissues = set(STANDARD)
    if job.settings.model:
        from ..training.model import load_model

        tissues.update(load_model(job.settings.model).points)
    seeks = job.settings.options.in_effect().get("lesions")
    return tissues | {LESION} if seeks or job.scan.lesion_mask else tissues


def foreseen_losses(job: Job, before: str | None) -> list[Path]:
    """List the files that a job will delete, as far as that shows without reading a voxel.

    ``before`` is the stem of the visit that comes before it in its series.
    """
    if not job.target.existing():
        return []
    options, contrasts = job.settings.options, expected_contrasts(job, earlier_result(job))
    tissues = _expected_tissues(job)
    outputs = (
        output
        for stage in options.stages()
        for output in stage.outputs
        if LESION in tissues or not stage.needs_lesions
        if not output.option or getattr(options, output.option)
        if before or not output.since_before
    )
    values = {
        "contrast": contrasts,
        "first": contrasts[:1],
        "tissue": [tissue.abbreviation for tissue in tissues],
        "space": options.output_spaces,
        "before": [session_label(before or "")],
    }
    return superseded(job, job.target.names(outputs, values))


def name_losses(lost: Sequence[Path]) -> str:
    """Name lost files, sidecars last, for a sentence that begins with a verb such as "Deleted"."""
    names = ", ".join(path.name for path in sorted(lost, key=lambda path: path.suffix == ".json"))
    return f"{count(len(lost), 'earlier file')} that this run does not write: {names}."


def _other_head(job: Job, record: Provenance) -> str:
    """Say that loose files replace a result that shares no image with them. If they do not, ''."""
    earlier = None if job.target.root else earlier_result(job)
    if not earlier or {i.sha256 for i in earlier.inputs} & {i.sha256 for i in record.inputs}:
        return ""
    return (
        f"{job.target.path(DSEG)} and the files beside it were made from other images "
        f"({join(earlier.sources)}), and are now replaced. To keep both results, give each head a "
        "folder or a prefix of its own."
    )


def notices(job: Job, record: Provenance) -> Iterator[Notice]:
    """Yield what to tell the user of the earlier result, which must still be in its place."""
    if reason := why_redone(job, record):
        yield logging.INFO, reason
    if other := _other_head(job, record):
        yield logging.WARNING, other
