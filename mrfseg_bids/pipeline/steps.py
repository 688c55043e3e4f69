"""The one path of a scan: load, fit, write, report. Every way of running mrfseg ends up here."""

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
from ..derivatives.provenance import Provenance, Recipe
from ..derivatives.tables import register_labels
from ..derivatives.write import Writer, publish_derivatives
from ..engine.kernels import blas
from ..engine.types import FitError, Segmentation
from ..errors import InputError
from ..files.atomic import Staging, remove
from ..files.locks import locked
from ..images import Loaded, load_scan
from ..images.atlas import load_atlas
from ..quality.assess import assess
from ..quality.neck import check_neck
from . import heap, reporting
from .completion import completed
from .job import Job, Result
from .reruns import check_channels, check_target, earlier_result, recipe, stands


def load_and_fit(job: Job, earlier: Provenance | None) -> tuple[Loaded, Segmentation]:
    """Read and fit a scan, whose result is to replace the ``earlier`` one."""
    settings, options = job.settings, job.settings.options
    load = partial(
        load_scan, align=options.align, keep_frames=settings.fills or bool(options.output_spaces)
    )
    with ThreadPoolExecutor(settings.threads) as pool:
        loading = pool.submit(load, job.scan, settings.mask, settings.threads)
        atlas = pool.submit(load_atlas)
        # numba is imported while the files inflate, and not at all for a scan that is skipped.
        from ..engine.fit import fit
        from ..training.model import load_model

    scan = loading.result()
    if any(channel.resampled for channel in scan.channels):
        heap.trim()
    check_channels(job, earlier, len(scan.channels))
    model = load_model(settings.model, scan.volume.contrasts) if settings.model else None
    try:
        with ThreadPoolExecutor(1) as pool:
            if settings.report and settings.threads > 1:  # the fit leaves a core idle at times
                blas.libraries()
                pool.submit(reporting.prepare)
            return scan, fit(
                scan.volume, atlas.result(), options, model=model, threads=settings.threads
            )
    except FitError as error:
        doubts = [*scan.findings, *check_neck(scan.volume)]
        causes = " ".join(one.message for one in doubts if one.level == WARNING)
        why = f". {causes} The fit then stopped" if causes else ""
        raise InputError(
            f"{job.scan} cannot be segmented{why}: {error}".rstrip(".") + "."
        ) from error


def _failures(job: Job) -> list[Path]:
    return settled_failures(job.target, [source.uri for source in job.scan.sources])


def _clear_failures(job: Job) -> None:
    for path in _failures(job):
        remove(path)


@dataclass(frozen=True)
class Staged:
    """A result whose files wait under hidden names, and the pictures for its report."""

    job: Job
    record: Provenance
    figures: Any


def stage(
    staging: Staging,
    job: Job,
    planned: Recipe,
    scan: Loaded,
    fit: Segmentation,
    comparison: Comparison | None = None,
) -> Staged:
    """Measure a fit, draw it and write it, without touching an earlier result."""
    fit = completed(job.settings, scan, fit)
    # Measuring and drawing hold the GIL and compressing does not, so they go side by side.
    with ThreadPoolExecutor(job.settings.threads) as pool:
        volumes = fit.volumes_ml(scan.volume.voxel_ml)
        assessed = pool.submit(assess, scan.volume, fit, scan.findings, volumes)
        writer = Writer(staging, job.target, scan, fit, pool)
        record = describe(planned, scan, fit, volumes, *assessed.result(), comparison)
        figures = pool.submit(reporting.draw, scan, fit, record) if job.settings.report else None
        if job.target.root:
            register_labels(job.target.root, record.labels)
        record = writer.finish(record)
    return Staged(job, record, figures and figures.result())


def publish(staging: Staging, results: Sequence[Staged]) -> list[Result]:
    """Let staged results replace the earlier ones together, and write their reports."""
    obsolete = [path for one in results for path in reporting.report_files(one.job.target)]
    publish_derivatives(staging, [(one.job.target, one.record) for one in results], obsolete)
    for one in results:
        _clear_failures(one.job)
        if one.figures:
            reporting.write_report(one.job.target, one.record, one.figures)
    return [Result.of(one.job, one.record, skipped=False) for one in results]


def has_loose_ends(job: Job) -> bool:
    """Whether a result that stands still lacks its report, or is still marked as failed."""
    return bool(_failures(job)) or (job.settings.report and not reporting.has_report(job.target))


def keep(job: Job, earlier: Provenance) -> Result:
    """Skip a scan whose result stands."""
    if has_loose_ends(job):
        _clear_failures(job)
        if job.settings.report:
            reporting.redraw(job.target)
    return Result.of(job, earlier, skipped=True)


def process(job: Job) -> Result:
    """Segment a scan unless its result stands. An error leaves any earlier result in place."""
    planned = recipe(job)
    check_target(job)
    with locked(job.target.sidecar), Staging() as staging:
        earlier = earlier_result(job)
        if earlier and stands(job, earlier, planned):
            return keep(job, earlier)
        staged = stage(staging, job, planned, *load_and_fit(job, earlier))
        return publish(staging, [staged])[0]
