"""The BIDS app's levels, on the scans that the arguments select."""

import argparse
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

from ..derivatives.dataset import check_output_folder
from ..derivatives.failures import failure_path
from ..derivatives.group_files import check_sidecars
from ..derivatives.layout import sidecar_path
from ..derivatives.provenance import Provenance, read_provenance
from ..derivatives.stored import (
    how_made,
    read_stored,
    stored_subjects,
    stored_targets,
    usual_contrasts,
)
from ..derivatives.target import Target
from ..errors import NoMatchError, NotBIDSError, UsageError
from ..execution.resources import available_cpus
from ..files.dicom import ADVICE, holds_dicom
from ..files.locks import locked
from ..inputs.find import Dataset, folder_names
from ..inputs.group import Group
from ..inputs.query import read_filter_file
from ..inputs.visits import visit_times
from ..pipeline import reporting
from ..pipeline.edits import uncounted
from ..pipeline.job import check_contrasts
from ..pipeline.result import Failure
from .progress import Progress, point_to

log = logging.getLogger(__name__)

#: Finds the selected scans, with the contrasts that most of some stored results were made with.
Finder = Callable[[Iterable[Provenance]], list[Group]]


def _warn_of_a_mixture(records: Iterable[Provenance]) -> None:
    if len(kinds := Counter(map(how_made, records))) > 1:
        log.warning(
            "The results were not all made alike, so their volumes differ for that reason too: %s.",
            "; ".join(f"{count} {kind}" for kind, count in kinds.most_common()),
        )


def _group(args: argparse.Namespace, dataset: Dataset, root: Path, find: Finder) -> int:
    from ..report.group.page import write_group
    from ..tables.records import read_subjects

    results = read_subjects(root, stored_subjects(root, args.participant_label or ()), light=True)
    if not args.overwrite:
        check_sidecars(root, (sidecar_path(root, problem.name) for problem in results[1]))
    visits = folder_names("ses", args.session_label or ())
    records = [s.sidecar for s in results[0] if not visits or set(visits) & {*s.name.split("_")}]
    groups = find(records)
    _warn_of_a_mixture(records)
    subjects = {group.folders[0].removeprefix("sub-") for group in groups}
    stems, chosen = [group.stem for group in groups], subjects if args.participant_label else None
    times = partial(visit_times, dataset.root, groups)
    paths = write_group(root, stems, chosen, times, dataset.root, results, dataset.unscanned)
    for path in paths[:-1]:
        log.info("Wrote %s.", path)
    point_to(paths[-1:])
    return 0


def _redraw(target: Target) -> Failure | None:
    try:
        if target.sidecar.exists():
            with locked(target.sidecar):
                reporting.redraw(target)
                for level, message in uncounted(target, read_provenance(target.sidecar)):
                    log.log(level, "%s: %s", target.stem, message)
        else:
            reporting.write_page(target)
    except Exception as error:
        return Failure.of(error)
    return None


def _reports_only(
    args: argparse.Namespace, root: Path, groups: list[Group], stored: list[Target]
) -> int:
    found = (Target.in_dataset(root, group.folders, group.stem) for group in groups)
    targets = list(dict.fromkeys([*found, *stored]))
    known = [t for t in targets if any(p and p.exists() for p in (t.sidecar, failure_path(t)))]
    if not known:
        raise NoMatchError(f"{root} holds no result to draw; run without --reports-only first.")
    with (
        Progress(len(targets)) as progress,
        ThreadPoolExecutor(args.nprocs or available_cpus()) as pool,
    ):
        for target in sorted(set(targets).difference(known), key=lambda target: target.stem):
            progress.step(target.stem, "skipped", " (no result)")
        for target, failure in zip(known, pool.map(_redraw, known), strict=True):
            if failure:
                progress.add(target.stem, failure)
            else:
                progress.step(target.stem, "done")
    return progress.summarise(target.report for target in known)


def _check_combination(args: argparse.Namespace) -> None:
    if args.reports_only and (args.no_reports or args.dry_run):
        raise UsageError("--reports-only goes with neither --no-reports nor --dry-run.")
    if args.analysis_level == "group" and (args.no_reports or args.dry_run):
        raise UsageError("--no-reports and --dry-run are for the participant level.")


def _refuse_dicom(folder: Path) -> None:
    """Raise ``NotBIDSError`` if a folder has DICOM files, and no anatomical image of BIDS."""
    anats = chain(folder.glob("sub-*/anat/*.nii*"), folder.glob("sub-*/ses-*/anat/*.nii*"))
    if not any(anats) and holds_dicom(folder):
        raise NotBIDSError(f"{folder} is DICOM; {ADVICE}.")


def run_level(args: argparse.Namespace) -> int:
    """Find the scans that the arguments select, run the level, and return the exit code."""
    _check_combination(args)
    queries = read_filter_file(args.bids_filter_file) if args.bids_filter_file else None
    _refuse_dicom(args.bids_dir)
    dataset = Dataset(args.bids_dir, validate=not args.skip_bids_validation)
    root = Path(os.path.realpath(args.output_dir))
    check_output_folder(root, dataset.root)
    labels = args.participant_label or (), args.session_label or ()
    contrasts = check_contrasts(args.contrasts)
    segments = args.analysis_level == "participant" and not args.reports_only

    def find(records: Iterable[Provenance]) -> list[Group]:
        # An earlier run's --contrasts need not be given again.
        usual = () if queries and queries.contrasts else usual_contrasts(records)
        return dataset.find(*labels, queries, contrasts or usual, advise=segments)

    if args.analysis_level == "group":
        return _group(args, dataset, root, find)
    if args.reports_only:
        stored = stored_targets(root, *labels)
        groups = find(read_stored(stored))
        return _reports_only(args, root, groups, [] if queries or contrasts else stored)

    from .participant import run_participant

    return run_participant(args, dataset, root, find(()))
