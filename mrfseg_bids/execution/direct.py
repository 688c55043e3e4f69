"""Run one scan of loose files in this process."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..derivatives.target import Target
from ..inputs.scan import Scan
from ..pipeline.job import (
    Job,
    Settings,
    absolute,
    check_contrasts,
    check_options,
    make_options,
)
from ..pipeline.result import Result
from ..pipeline.steps import process
from .resources import available_cpus


def segment(
    pd: str | Path | None = None,
    t2: str | Path | None = None,
    *,
    output_dir: str | Path,
    t1: str | Path | None = None,
    flair: str | Path | None = None,
    contrasts: Sequence[str] | None = None,
    mask: str | Path | None = None,
    lesion_mask: str | Path | None = None,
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
        The echoes of a double echo. Either may be a 4D file that holds both. Images may be NIfTI,
        MGH, Analyze, MINC or PAR/REC.
    t1, flair
        Other images of the head. Any of the four will do, and those acquired apart are aligned.
    contrasts
        The channels to use, of ``PDw``, ``T2w``, ``T1w`` and ``FLAIR``. The outputs lie on the
        first one's grid. By default, all that are given, in this order.
    output_dir
        The folder for the outputs. It is created if need be.
    mask
        A brain mask, to use in place of the brain that mrfseg finds.
    lesion_mask
        A mask of the lesions on the grid of any channel, in place of those that mrfseg finds.
    model
        A model from ``mrfseg-train``. ``pv`` takes only its extra classes.
    threads
        By default, all CPUs that this process may use. The result does not depend on it.
    report
        Whether to write ``report.html``.
    overwrite
        Segment again even if the folder holds the result of the same inputs and parameters, or
        one from more channels.
    **options
        ``lesions``, ``regions``, ``parcels``, ``fill_lesions``, ``output_spaces``, ``align``,
        ``method`` and the other options of the fit in ``mrfseg-segment --help``.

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
    scan = Scan.from_files(check_contrasts(contrasts), pd=pd, t2=t2, t1=t1, flair=flair)
    check_options(settings.options, lesion_masks=bool(lesion_mask))
    scan = replace(scan, lesion_mask=absolute(lesion_mask))
    result = process(Job(scan, Target(Path(output_dir).absolute()), settings))
    result.log_findings()
    return result
