"""Run one scan of loose files in this process."""

import atexit
import multiprocessing
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..derivatives.corrections import check_corrections
from ..derivatives.target import Target
from ..errors import writing
from ..images.given import GivenImages, ImageLike
from ..inputs.scan import Scan
from ..pipeline.job import (
    Job,
    Settings,
    absolute,
    check_contrasts,
    check_keywords,
    check_options,
    make_options,
)
from ..pipeline.result import Result
from ..pipeline.steps import process
from .resources import available_cpus


@contextmanager
def _temporary_output() -> Iterator[Path]:
    """Make a folder that is deleted at once if the block fails, and else when Python exits."""
    with writing(Path("A temporary folder")):
        folder = Path(tempfile.mkdtemp(prefix="mrfseg_"))
    try:
        yield folder
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    if multiprocessing.parent_process() is None:  # a worker's result outlives the worker
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def segment(
    pd: ImageLike | None = None,
    t2: ImageLike | None = None,
    *,
    output_dir: str | Path | None = None,
    prefix: str | None = None,
    t1: ImageLike | None = None,
    flair: ImageLike | None = None,
    contrasts: Sequence[str] | None = None,
    mask: ImageLike | None = None,
    lesion_mask: ImageLike | None = None,
    corrections: str | Path | None = None,
    model: str | Path | None = None,
    threads: int | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Segment one head, and write ``dseg.nii.gz`` and the other outputs to a folder.

    Each image is a nibabel image, or the path of a NIfTI, MGH, Analyze, MINC or PAR/REC file.

    Parameters
    ----------
    pd, t2
        The echoes of a double echo. Either may be a 4D image that holds both.
    t1, flair
        Other images of the head. Any of the four will do, and those acquired apart are aligned.
    contrasts
        The channels to use, of ``PDw``, ``T2w``, ``T1w`` and ``FLAIR``. The outputs lie on the
        first one's grid. By default, all that are given, in this order.
    output_dir
        The folder for the outputs, which is created if need be. An earlier result in it is
        replaced, with a warning if that was of other images. By default, a temporary folder that
        is deleted when Python exits.
    prefix
        The start of the outputs' names, as in ``<prefix>_dseg.nii.gz``, so that many heads can
        share a folder.
    mask
        A brain mask, to use in place of the brain that mrfseg finds.
    lesion_mask
        A mask of the lesions on the grid of any channel, in place of those that mrfseg finds.
    corrections
        A folder of edited copies of the labels, the regions or the brain mask, under the outputs'
        own names. The result follows the voxels that were edited.
    model
        A model from ``mrfseg-train``. ``pv`` takes only its extra classes.
    threads
        By default, all CPUs that this process may use. The result does not depend on it.
    report
        Whether to write ``report.html``.
    overwrite
        Segment again even if the folder holds the result of the same inputs and parameters, or
        one from more channels.
    progress
        Print each step on standard error.
    **options
        ``lesions``, ``regions``, ``parcels``, ``fill_lesions``, ``output_spaces``, ``align``,
        ``method`` and the other options of the fit in ``mrfseg-segment --help``.

    Returns
    -------
    Result
        The paths, volumes and findings. ``load`` gives an image, ``to_frame`` a table and ``plot``
        a picture.

    Raises
    ------
    mrfseg_bids.errors.MrfsegError
        With one sentence that names the file and the cause.

    Examples
    --------
    >>> result = segment("pd.nii.gz", "t2.nii.gz")
    >>> result.needs_review, result.load("GM").ndim
    (False, 3)
    """
    check_keywords(segment, options)
    chosen, start = make_options(**options), time.monotonic()
    folder = _temporary_output() if output_dir is None else nullcontext(Path(output_dir))
    with GivenImages() as given, folder as place:
        settings = Settings(
            options=chosen,
            model=absolute(model),
            mask=given.path("mask", mask),
            corrections=absolute(corrections),
            threads=available_cpus() if threads is None else threads,
            report=report,
            overwrite=overwrite,
            progress=progress,
        )
        images = {"pd": pd, "t2": t2, "t1": t1, "flair": flair}
        paths = {keyword: given.path(keyword, image) for keyword, image in images.items()}
        scan = Scan.from_files(check_contrasts(contrasts), **paths)
        scan = replace(scan, lesion_mask=given.path("lesion_mask", lesion_mask))
        check_options(chosen, lesion_masks=bool(scan.lesion_mask))
        target = Target.loose(place, prefix)
        check_corrections(settings.corrections, [target])
        result = process(Job(scan, target, settings))
    result.log_findings(f"{scan.sources[0]}: ")
    seconds = time.monotonic() - start
    settings.announce(
        "the result is already there" if result.skipped else f"done in {seconds:.1f} s"
    )
    return result
