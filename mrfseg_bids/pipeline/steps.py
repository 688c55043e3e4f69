"""The one path of a scan: load, fit, run the stages, publish. Every way to run mrfseg ends here."""

import logging
import pkgutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..core.comparison import Comparison
from ..core.findings import WARNING
from ..derivatives.describe import describe
from ..derivatives.failures import settled_failures
from ..derivatives.label_table import register_labels
from ..derivatives.leftovers import sweep_scan
from ..derivatives.provenance import Provenance, Recipe
from ..derivatives.write import Writer, publish_derivatives
from ..engine.kernels import blas
from ..engine.kernels.workers import Workers
from ..engine.types import FitError
from ..errors import InputError
from ..files.annex import is_dropped
from ..files.atomic import Staging, remove
from ..files.locks import locked
from ..images import load_scan
from ..images.atlas import load_atlas
from ..quality.neck import check_neck
from ..stages.context import Context
from ..stages.declaration import Product
from . import heap, reporting
from .corrections import Corrections
from .edits import keep_edits, uncounted
from .job import Job
from .replacement import name_losses, notices, superseded
from .reruns import (
    check_channels,
    check_content,
    check_target,
    dropped_files,
    earlier_result,
    is_up_to_date,
    recipe,
)
from .result import Result


def load_and_fit(job: Job, earlier: Provenance | None, mask: Path | None = None) -> Context:
    """Read and fit a scan whose result is to replace the ``earlier``, and prepare its stages.

    ``mask`` is a brain mask, in place of any that the job has.
    """
    check_content(job)
    settings, options = job.settings, job.settings.options
    keep_frames = any(stage.needs_frames for stage in options.stages())
    settings.announce(f"reading {job.scan}")
    load = partial(load_scan, align=options.align, keep_frames=keep_frames)
    with ThreadPoolExecutor(settings.threads) as pool:
        loading = pool.submit(load, job.scan, mask or settings.mask, settings.threads)
        atlas = pool.submit(load_atlas)
        # numba is imported while the files inflate, and not at all for a scan that is skipped.
        from ..engine.fit import fit
        from ..training.model import load_model

    scan = loading.result()
    if any(channel.resampled for channel in scan.channels):
        heap.trim()
    check_channels(job, earlier, len(scan.channels))
    model = load_model(settings.model, scan.volume.contrasts) if settings.model else None
    settings.announce(f"fitting tissues and bias fields to {' + '.join(scan.volume.contrasts)}")
    try:
        with ThreadPoolExecutor(1) as pool:
            if settings.report and settings.threads > 1:  # the fit leaves a core idle at times
                blas.libraries()
                pool.submit(reporting.prepare)
            found = fit(scan.volume, atlas.result(), options, model=model, threads=settings.threads)
            if steps := [stage.name for stage in options.stages() if stage.prepare]:
                settings.announce(f"finding the {' and the '.join(steps)}")
            return prepare_stages(Context(scan, found, options), settings.threads)
    except FitError as error:
        doubts = [*scan.findings, *check_neck(scan.volume)]
        causes = " ".join(one.message for one in doubts if one.level == WARNING)
        why = f". {causes} The fit then stopped" if causes else ""
        raise InputError(
            f"{job.scan} cannot be segmented{why}: {error}".rstrip(".") + "."
        ) from error


def own_fit(job: Job, earlier: Provenance | None, corrections: Corrections) -> Context:
    """Fit a scan without its corrections, and read them. Their mask may rescue the fit."""
    try:
        context = load_and_fit(job, earlier)
    except InputError as error:
        if not (corrections.has_new_mask and isinstance(error.__cause__, FitError)):
            raise
        context = load_and_fit(job, earlier, corrections.take_mask())
    corrections.read(context)
    return context


def corrected_fit(job: Job, earlier: Provenance | None) -> Context:
    """Fit a scan, with any corrections."""
    context = own_fit(job, earlier, corrections := Corrections(job))
    if not corrections:
        return context
    corrections.compare(context)
    if corrections.has_new_mask:
        del context
        context = load_and_fit(job, earlier, corrections.take_mask())
    return context.with_fit(corrections.apply(context.scan.volume, context.fit))


def prepare_stages(context: Context, threads: int) -> Context:
    """Let each stage work on a scan's own fit, as it must before visits are fitted together."""
    with blas.one_thread(), Workers(threads) as workers:
        for stage in context.options.stages():
            if stage.prepare:
                pkgutil.resolve_name(stage.prepare)(context, workers)
    return context


def _run_stages(context: Context, writer: Writer) -> list[Product]:
    products = []
    for stage in context.options.stages():
        if stage.run:
            products.append(pkgutil.resolve_name(stage.run)(context))
            for file in products[-1].files:
                writer.start(file)
    return products


@dataclass(frozen=True)
class Draft:
    """A result whose files wait under hidden names, and the pictures for its report."""

    job: Job
    record: Provenance
    figures: Any


def write_draft(
    staging: Staging,
    job: Job,
    planned: Recipe,
    context: Context,
    comparison: Comparison | None = None,
) -> Draft:
    """Run the stages on a fit, draw it and write it, without touching an earlier result."""
    job.settings.announce(f"measuring, and writing to {job.target.folder}")
    # Measuring and drawing hold the GIL and compressing does not, so they go side by side.
    with blas.one_thread(), ThreadPoolExecutor(job.settings.threads) as pool:
        writer = Writer(staging, job.target, context.scan, pool)
        record = describe(
            planned, context, pool.submit(_run_stages, context, writer).result(), comparison
        )
        figures = pool.submit(reporting.draw, context, record) if job.settings.report else None
        if job.target.root:
            register_labels(job.target.root, record.labels)
        record = writer.finish(record)
    return Draft(job, record, figures and figures.result())


def publish(staging: Staging, drafts: Sequence[Draft]) -> list[Result]:
    """Let drafts replace the earlier results together, and write their reports."""
    results, obsolete = [], []
    for draft in drafts:
        job, record = draft.job, draft.record
        said = list(notices(job, record))
        said += keep_edits(job, record)
        if lost := superseded(job, record.outputs):
            said.append((logging.WARNING, f"Deleted {name_losses(lost)}"))
        results.append(Result.of(job, record, skipped=False, notices=said))
        obsolete += [*reporting.report_files(job.target), *lost]
    publish_derivatives(staging, [(draft.job.target, draft.record) for draft in drafts], obsolete)
    for draft in drafts:
        _clear_failures(draft.job)
        if draft.figures:
            reporting.write_report(draft.job.target, draft.record, draft.figures)
    return results


def _failures(job: Job) -> list[Path]:
    return settled_failures(job.target, [source.uri for source in job.scan.sources])


def _clear_failures(job: Job) -> None:
    for path in _failures(job):
        remove(path)


def _lacks_report(job: Job) -> bool:
    """Tell whether a report is due, and can be drawn. One whose content is dropped stays."""
    if not job.settings.report or reporting.has_report(job.target):
        return False
    return not dropped_files(job) and not any(map(is_dropped, reporting.report_files(job.target)))


def needs_tidying(job: Job) -> bool:
    """Tell whether an up-to-date result still lacks its report, or is still marked as failed."""
    return bool(_failures(job)) or _lacks_report(job)


def skip(job: Job, earlier: Provenance) -> Result:
    """Return a result that is up to date, after drawing any report that it lacks."""
    had_failed = bool(_failures(job))
    _clear_failures(job)
    if _lacks_report(job):
        reporting.redraw(job.target)
    elif had_failed and job.settings.report:
        reporting.write_page(job.target)
    return Result.of(job, earlier, skipped=True, notices=uncounted(job.target, earlier))


def process(job: Job) -> Result:
    """Segment a scan unless its result is up to date. An error leaves an earlier one in place."""
    planned = recipe(job)
    check_target(job)
    with locked(job.target.sidecar), Staging() as staging:
        sweep_scan(job.target)
        earlier = earlier_result(job)
        if earlier and is_up_to_date(job, earlier, planned):
            return skip(job, earlier)
        draft = write_draft(staging, job, planned, corrected_fit(job, earlier))
        return publish(staging, [draft])[0]
