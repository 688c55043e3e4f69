"""The one path of a scan: load, fit, write, report. Every way of running mrfseg ends up here."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from . import reporting
from .atlas import load_atlas
from .atomic import locked, remove
from .bids import provenance
from .bids.dataset import failure_path, register_labels
from .bids.derivatives import check_target, write_derivatives
from .bids.provenance import Record
from .bids.target import Target
from .engine.options import Options
from .engine.types import FitError, Segmentation
from .errors import InputError, UsageError
from .images import Loaded, load_scan
from .job import Job, Result, Settings, absolute
from .report.figures import draw_figures
from .report.quality import assess
from .resources import available_cpus
from .scan import Scan

log = logging.getLogger(__name__)


def _load_and_fit(job: Job) -> tuple[Loaded, Segmentation]:
    settings = job.settings
    with ThreadPoolExecutor(settings.threads) as pool:
        loading = pool.submit(load_scan, job.scan, settings.mask, settings.threads)
        atlas = pool.submit(load_atlas)
        # numba is imported while the files inflate, and not at all for a scan that is skipped.
        from .engine.fit import fit
        from .model import load_model

    scan = loading.result()
    model = load_model(settings.model, scan.volume.contrasts) if settings.model else None
    try:
        return scan, fit(
            scan.volume, atlas.result(), settings.options, model=model, threads=settings.threads
        )
    except FitError as error:
        raise InputError(f"{job.scan} cannot be segmented: {error}".rstrip(".") + ".") from error


def _clear_failure(target: Target) -> None:
    if path := failure_path(target):
        remove(path)


def _make(job: Job, planned: Record) -> Record:
    target, settings = job.target, job.settings
    scan, fit = _load_and_fit(job)
    with ThreadPoolExecutor(settings.threads) as pool:
        figures = None
        if settings.report:
            figures = pool.submit(draw_figures, scan.volume, fit.labels, fit.gain)
        record = provenance.describe_fit(planned, scan, fit, assess(scan.volume, fit))
        if target.root:
            register_labels(target.root, record["Labels"])
        obsolete = reporting.report_files(target)
        record = write_derivatives(target, scan, fit, record, obsolete=obsolete, pool=pool)
    _clear_failure(target)
    if figures:
        reporting.write_report(target, record, figures.result())
    return record


def _has_loose_ends(job: Job) -> bool:
    """Whether a current result still lacks its report, or is still marked as failed."""
    failure = failure_path(job.target)
    marked = failure is not None and failure.exists()
    return marked or (job.settings.report and not reporting.has_report(job.target))


def is_finished(job: Job) -> bool:
    """Whether ``process`` would do nothing at all. This writes nothing."""
    if job.settings.overwrite or not job.target.sidecar.exists():
        return False
    return bool(provenance.current(job, provenance.recipe(job))) and not _has_loose_ends(job)


def process(job: Job) -> Result:
    """Segment a scan unless its result is current. An error leaves any earlier result in place."""
    planned = provenance.recipe(job)
    check_target(job)
    with locked(job.target.sidecar):
        earlier = provenance.current(job, planned)
        if earlier is None:
            return Result.of(job, _make(job, planned), skipped=False)
        if _has_loose_ends(job):
            _clear_failure(job.target)
            if job.settings.report:
                reporting.redraw(job.target)
        return Result.of(job, earlier, skipped=True)


def make_options(**values: Any) -> Options:
    """``Options``, with a warning for each value that was changed to no effect."""
    try:
        options = Options(**values)
    except ValueError as error:
        raise UsageError(f"{error}.") from None
    for name in values:
        if name not in options.in_effect() and values[name] != getattr(Options, name):
            log.warning("The method %s does not use the option %s.", options.method, name)
    return options


def segment(
    pd: str | Path | None = None,
    t2: str | Path | None = None,
    *,
    output_dir: str | Path,
    mask: str | Path | None = None,
    model: str | Path | None = None,
    threads: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Segment one head, and write ``dseg.nii.gz`` and the other outputs to a folder.

    Parameters
    ----------
    pd, t2
        NIfTI files. One alone runs as a single echo, unless it is 4D and holds both.
    output_dir
        The folder for the outputs. It is created if need be.
    mask
        A brain mask, to use in place of the brain that mrfseg finds.
    model
        A model from ``mrfseg-train``. ``pv`` takes only its extra classes.
    threads
        By default, all CPUs that this process may use. The result does not depend on it.
    report
        Whether to write ``report.html``.
    overwrite
        Segment again even if the folder holds the result of the same inputs and parameters.
    **options
        ``method``, ``seed`` and the other options of the fit in ``mrfseg-segment --help``.

    Raises
    ------
    mrfseg_bids.errors.MrfsegError
        With one sentence that names the file and the cause.
    """
    settings = Settings(
        options=make_options(**options),
        model=absolute(model),
        mask=absolute(mask),
        threads=available_cpus() if threads is None else threads,
        report=report,
        overwrite=overwrite,
    )
    result = process(Job(Scan.from_files(pd, t2), Target(Path(output_dir).absolute()), settings))
    for warning in result.warnings:
        log.warning("%s", warning)
    return result
