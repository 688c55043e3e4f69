"""The Nipype workflow of a subject. Only ``init_subject_wf`` is public."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from .bids.dataset import describe_dataset
from .bids.find import Dataset
from .bids.provenance import container
from .bids.query import parse_filters
from .bids.target import Target
from .errors import InputError
from .images.read import read_header
from .interfaces import ProcessScan
from .job import Job, Settings, absolute
from .pipeline import make_options
from .resources import GB
from .scan import Scan

__all__ = ["init_subject_wf"]

#: A process's peak memory is about this much, and this much more for each voxel of the grid.
_BASE_GB = 0.5
_BYTES_PER_VOXEL = 80


def memory_gb(scan: Scan) -> float:
    """What segmenting a scan may need, from its headers. An unreadable scan needs little."""
    voxels = 0
    with suppress(InputError):
        voxels = max(math.prod(read_header(source.path).grid.shape) for source in scan.sources)
    return _BASE_GB + voxels * _BYTES_PER_VOXEL / GB


def _nipype_name(name: str) -> str:
    return re.sub(r"[^\w-]", lambda match: f"_{ord(match[0]):x}_", name, flags=re.ASCII)


def scan_node(job: Job, mem_gb: float, *, keep_going: bool = False) -> Node:
    """A node that loads, segments and writes one scan.

    Those steps share one process, since handing arrays on through files would cost as much as
    the fit, and on a cluster a wait in the queue as well.
    """
    return Node(
        ProcessScan(job=job, keep_going=keep_going),
        name=_nipype_name(job.target.stem),
        n_procs=job.settings.threads,
        mem_gb=mem_gb,
    )


def subject_workflow(subject: str, nodes: Iterable[Node]) -> Workflow:
    workflow = Workflow(name=f"{_nipype_name(subject)}_wf")
    workflow.add_nodes(list(nodes))
    return workflow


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
    describe_dataset(root, dataset.root, container())
    nodes = (scan_node(job, memory_gb(job.scan)) for job in jobs)
    return subject_workflow(jobs[0].target.subject, nodes)
