"""The Nipype workflow of a subject."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from .derivatives.corrections import check_corrections
from .derivatives.dataset import describe_dataset
from .derivatives.target import Target
from .execution.memory import series_memory_gb
from .execution.nodes import series_node, subject_workflow, visit_node
from .execution.outputnode import add_outputnode
from .inputs.find import Dataset
from .inputs.lesion_masks import Scans
from .inputs.query import parse_filters
from .pipeline.job import (
    Job,
    Settings,
    absolute,
    check_contrasts,
    check_keywords,
    check_options,
    make_options,
)
from .pipeline.plan import arrange, warn_of_parted_visits

__all__ = ["init_subject_wf"]


def init_subject_wf(
    bids_dir: str | Path,
    output_dir: str | Path,
    subject: str,
    *,
    sessions: Sequence[str] = (),
    contrasts: Sequence[str] | None = None,
    longitudinal: bool = False,
    bids_filters: Mapping[str, Any] | None = None,
    lesion_masks: str | Path | None = None,
    corrections: str | Path | None = None,
    model: str | Path | None = None,
    omp_nthreads: int = 1,
    reports: bool = True,
    overwrite: bool = False,
    **options: Any,
) -> Workflow:
    """Build the workflow that segments a subject's scans, as the ``mrfseg`` command does.

    The workflow, ``sub-01_wf``, has a node for each scan, named as its outputs begin
    (``sub-01_run-2``) and with the outputs of ``MRFSegment``. Its ``outputnode`` has those outputs
    too, and the names in ``scans``; with several scans, each is a list in that order. This call
    already writes ``dataset_description.json``.

    Parameters
    ----------
    bids_dir, output_dir
        The raw dataset, and the derivative dataset to write.
    subject, sessions
        Labels, with or without ``sub-`` and ``ses-``. No session means all.
    contrasts
        The channels, of ``PDw``, ``T2w``, ``T1w`` and ``FLAIR``. The outputs lie on the first
        one's grid. By default, the echoes of a PD/T2 scan.
    longitudinal
        Fit the sessions together, in one more node that feeds those of the scans.
    bids_filters
        What a ``--bids-filter-file`` would hold.
    lesion_masks
        A folder of masks such as ``sub-01_label-lesion_roi.nii.gz``, in place of the lesions that
        mrfseg finds.
    corrections
        A folder of edited copies of the labels, the regions or the brain mask, under the outputs'
        own names.
    model
        A model from ``mrfseg-train``.
    omp_nthreads
        Threads for each scan.
    reports, overwrite
        Whether to write ``sub-01.html``, and to redo scans whose results are current.
    **options
        ``method``, ``seed`` and the other options of the fit in ``mrfseg --help``.
    """
    check_keywords(init_subject_wf, options)
    settings = Settings(
        options=make_options(**options),
        model=absolute(model),
        corrections=absolute(corrections),
        threads=omp_nthreads,
        report=reports,
        overwrite=overwrite,
    )
    check_options(settings.options, lesion_masks=bool(lesion_masks), longitudinal=longitudinal)
    dataset, root = Dataset(bids_dir), Path(output_dir).resolve()
    groups = dataset.find(
        [subject], sessions, parse_filters(bids_filters or {}), check_contrasts(contrasts)
    )
    scans = Scans(dataset, groups, absolute(lesion_masks))
    jobs = {
        g.stem: Job(scans.of(g), Target.in_dataset(root, g.folders, g.stem), settings)
        for g in groups
    }
    check_corrections(settings.corrections, [job.target for job in jobs.values()])
    describe_dataset(root, dataset.root)
    work = arrange(dataset.root, groups, jobs, longitudinal=longitudinal)
    warn_of_parted_visits(root, work)
    workflow, by_stem = subject_workflow(work[0].subject, []), {}
    for series in work:
        is_joint = len(series.jobs) > 1
        node = series_node(series, series_memory_gb(series), keep_going=is_joint)
        workflow.add_nodes([node])
        for stem in (job.target.stem for job in series.jobs):
            by_stem[stem] = visit_node(stem) if is_joint else node
            if is_joint:
                workflow.connect(node, "outcomes", by_stem[stem], "outcomes")
    add_outputnode(workflow, {stem: by_stem[stem] for stem in jobs})
    return workflow
