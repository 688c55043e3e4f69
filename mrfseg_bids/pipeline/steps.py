"""The one path of a scan: load, fit, write, report. Every way of running mrfseg ends up here."""

from concurrent.futures import ThreadPoolExecutor

from ..derivatives.dataset import failure_path, register_labels
from ..derivatives.describe import describe
from ..derivatives.provenance import Provenance, Recipe
from ..derivatives.target import Target
from ..derivatives.write import write_derivatives
from ..engine.types import FitError, Segmentation
from ..errors import InputError
from ..files.atomic import locked, remove
from ..images import Loaded, load_scan
from ..images.atlas import load_atlas
from ..quality.assess import assess
from ..report.figures import draw_figures
from . import reporting
from .job import Job, Result
from .reruns import check_target, current, recipe


def _load_and_fit(job: Job) -> tuple[Loaded, Segmentation]:
    settings = job.settings
    with ThreadPoolExecutor(settings.threads) as pool:
        loading = pool.submit(load_scan, job.scan, settings.mask, settings.threads)
        atlas = pool.submit(load_atlas)
        # numba is imported while the files inflate, and not at all for a scan that is skipped.
        from ..engine.fit import fit
        from ..training.model import load_model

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


def _make(job: Job, planned: Recipe) -> Provenance:
    target, settings = job.target, job.settings
    scan, fit = _load_and_fit(job)
    with ThreadPoolExecutor(settings.threads) as pool:
        figures = None
        if settings.report:
            figures = pool.submit(draw_figures, scan.volume, fit.labels, fit.gain)
        record = describe(planned, scan, fit, *assess(scan.volume, fit))
        if target.root:
            register_labels(target.root, record.labels)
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
    return bool(current(job, recipe(job))) and not _has_loose_ends(job)


def process(job: Job) -> Result:
    """Segment a scan unless its result is current. An error leaves any earlier result in place."""
    planned = recipe(job)
    check_target(job)
    with locked(job.target.sidecar):
        earlier = current(job, planned)
        if earlier is None:
            return Result.of(job, _make(job, planned), skipped=False)
        if _has_loose_ends(job):
            _clear_failure(job.target)
            if job.settings.report:
                reporting.redraw(job.target)
        return Result.of(job, earlier, skipped=True)
