"""Run one scan of loose files in this process."""

import logging
from pathlib import Path
from typing import Any

from ..derivatives.target import Target
from ..inputs.scan import Scan
from ..pipeline.job import Job, Result, Settings, absolute, make_options
from ..pipeline.steps import process
from .resources import available_cpus

log = logging.getLogger(__name__)


def segment(
    pd: str | Path | None = None,
    t2: str | Path | None = None,
    *,
    output_dir: str | Path,
    t1: str | Path | None = None,
    flair: str | Path | None = None,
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
    result = process(
        Job(
            Scan.from_files(pd=pd, t2=t2, t1=t1, flair=flair),
            Target(Path(output_dir).absolute()),
            settings,
        )
    )
    for warning in result.warnings:
        log.warning("%s", warning)
    return result
