"""The Nipype workflow of a subject."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from .derivatives.dataset import describe_dataset
from .derivatives.target import Target
from .execution.memory import memory_gb
from .execution.nodes import scan_node, subject_workflow
from .inputs.find import Dataset
from .inputs.query import parse_filters
from .pipeline.job import Job, Settings, absolute, make_options

__all__ = ["init_subject_wf"]


def init_subject_wf(
    bids_dir: str | Path,
    output_dir: str | Path,
    subject: str,
    *,
    sessions: Sequence[str] = (),
    bids_filters: Mapping[str, Any] | None = None,
    model: str | Path | None = None,
    omp_nthreads: int = 1,
    reports: bool = True,
    overwrite: bool = False,
    **options: Any,
) -> Workflow:
    """Build the workflow that segments a subject's scans, as the ``mrfseg`` command does.

    The workflow, ``sub-01_wf``, has a node for each scan, named as its outputs begin
    (``sub-01_run-2``) and with the outputs of ``MRFSegment``. This call already writes
    ``dataset_description.json``.

    Parameters
    ----------
    bids_dir, output_dir
        The raw dataset, and the derivative dataset to write.
    subject, sessions
        Labels, with or without ``sub-`` and ``ses-``. No session means all.
    bids_filters
        What a ``--bids-filter-file`` would hold.
    model
        A model from ``mrfseg-train``.
    omp_nthreads
        Threads for each scan.
    reports, overwrite
        Whether to write ``sub-01.html``, and to redo scans whose results are current.
    **options
        ``method``, ``seed`` and the other options of the fit in ``mrfseg --help``.
    """
    settings = Settings(
        options=make_options(**options),
        model=absolute(model),
        threads=omp_nthreads,
        report=reports,
        overwrite=overwrite,
    )
    dataset, root = Dataset(bids_dir), Path(output_dir).resolve()
    groups = dataset.find([subject], sessions, parse_filters(bids_filters or {}))
    jobs = [
        Job(dataset.scan(group), Target.in_dataset(root, group.folders, group.stem), settings)
        for group in groups
    ]
    describe_dataset(root, dataset.root)
    nodes = (scan_node(job, memory_gb(job.scan)) for job in jobs)
    return subject_workflow(jobs[0].target.subject, nodes)
