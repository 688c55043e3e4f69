"""The participant level: run what each scan needs, and account for every one."""

import argparse
import logging
import os
import re
import tempfile
import time
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path

from .._version import __version__
from ..core.contrasts import ECHOES
from ..derivatives.dataset import describe_dataset
from ..derivatives.failures import record_failure
from ..derivatives.leftovers import sweep_dataset
from ..derivatives.target import Target
from ..errors import InputError, UsageError, writing
from ..execution.machine import Machine
from ..execution.resources import available_cpus, available_memory_gb
from ..inputs.find import Dataset
from ..inputs.group import Group
from ..pipeline import reporting
from ..pipeline.job import Settings, absolute, check_options, make_options
from ..pipeline.result import Failure, Result
from ..pipeline.visits import process_series
from .arguments import fit_options
from .common import Formatter, cleanup, logging_to
from .planning import edits_in_place, make_plan, show_plan, warn_of_losses
from .progress import Progress

log = logging.getLogger(__name__)


def _settings(args: argparse.Namespace, contrasts: tuple[str, ...]) -> Settings:
    if args.model:
        from ..training.model import check_model_channels, load_model

        try:
            # A bad model is one error, not one for each scan.
            trained_on = load_model(args.model).contrasts
            may_suit = not contrasts and set(trained_on) <= set(ECHOES)  # as some echoes are lone
            if not may_suit:
                check_model_channels(args.model, trained_on, contrasts or ECHOES)
        except InputError as error:
            raise UsageError(str(error)) from error
    return Settings(
        options=make_options(**fit_options(args)),
        model=absolute(args.model),
        corrections=absolute(args.corrections),
        report=not args.no_reports,
        overwrite=args.overwrite,
    )


def _import_nipype() -> None:
    """Import it where it finds no ``nipype.cfg``, which it seeks at home and in the current folder.

    Those settings are for the user's own workflows, and Apptainer brings both folders along.
    """
    os.environ["NIPYPE_CONFIG_DIR"] = os.devnull
    with chdir(Path(__file__).parent):
        import_module("nipype")


def _machine(args: argparse.Namespace) -> Machine:
    plugin = None
    if args.use_plugin:
        _import_nipype()
        from ..execution.plugins import read_plugin_file

        plugin = read_plugin_file(args.use_plugin)
    return Machine(
        cpus=args.nprocs or available_cpus(),
        memory_gb=args.mem_gb or (args.mem_mb and args.mem_mb / 1024) or available_memory_gb(),
        threads=args.omp_nthreads,
        plugin=plugin,
    )


def _work_dir(chosen: Path | None, logs: Path, machine: Machine) -> Path:
    """Make a folder of this run's own, so that jobs which share ``-w`` cannot race.

    By default it is temporary, but a cluster's nodes must see it, and their logs stay in it.
    """
    on_cluster = machine.plugin is not None and machine.plugin.is_batch
    if chosen is None and not on_cluster:
        try:
            parent = Path(tempfile.gettempdir())
        except OSError:  # a container with a read-only root
            parent = logs
        with writing(parent):
            scratch = tempfile.TemporaryDirectory(
                prefix="mrfseg_", dir=parent, ignore_cleanup_errors=True
            )
        return Path(cleanup.enter_context(scratch))
    parent = (chosen or logs / "work").absolute()
    if on_cluster and re.search(r"""[\s'"$&;()]""", str(parent)):
        raise UsageError(f"Nipype cannot submit jobs from {parent}; give -w a plainer path.")
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=time.strftime("mrfseg_%Y%m%d-%H%M%S_"), dir=parent))


class _LogFile(logging.FileHandler):
    """A log that gives up in silence on a full disk; the scans will say so themselves."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


def _start_log(logs: Path, verbosity: int) -> logging.Handler:
    path = logs / f"{time.strftime('%Y%m%d-%H%M%S')}_{os.urandom(4).hex()}.log"
    with writing(path):
        logs.mkdir(exist_ok=True)
        handler = _LogFile(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(Formatter("%(asctime)s %(message)s"))
    cleanup.enter_context(logging_to(handler))
    for name in ("nipype.workflow", "nipype.interface", "nipype.utils"):
        nipype_log = logging.getLogger(name)
        cleanup.callback(nipype_log.setLevel, nipype_log.level)
        nipype_log.setLevel(logging.INFO if verbosity > 1 else logging.CRITICAL)
    return handler


def _note_failure(target: Target, sources: list[str], failure: Failure, report: bool) -> None:
    """Leave word for the subject's report and the group level, if the disk allows."""
    try:
        record_failure(target, sources, failure.message)
        if report:
            reporting.write_page(target)
    except Exception:
        log.debug("The failure of %s could not be recorded.", target.stem, exc_info=True)


def run_participant(
    args: argparse.Namespace, dataset: Dataset, root: Path, groups: list[Group]
) -> int:
    """Segment the scans that need it into the folder ``root``, and return the exit code."""
    settings, machine = _settings(args, groups[0].contrasts), _machine(args)
    check_options(
        settings.options, lesion_masks=bool(args.lesion_masks), longitudinal=args.longitudinal
    )
    plan = make_plan(
        dataset,
        root,
        groups,
        settings,
        lesion_masks=absolute(args.lesion_masks),
        longitudinal=args.longitudinal,
        threads=machine.cpus,
    )
    machine.check(plan.to_do)
    if args.dry_run:
        return show_plan(plan, dataset.unscanned)

    here = args.work_dir is None and machine.can_run_here(plan.to_do)
    if not here:
        _import_nipype()  # before the log starts, as it sets the levels of its own messages
    describe_dataset(root, dataset.root)
    log_file = _start_log(root / "logs", args.verbose)
    log.info("mrfseg %s: %d scan(s) in %s.", __version__, len(groups), dataset.root)
    for one in dataset.unscanned:  # the console has had them, before there was a log
        level = logging.INFO if one.intended else logging.WARNING
        log_file.handle(log.makeRecord(log.name, level, __file__, 0, "%s", (str(one),), None))
    targets = [Target.in_dataset(root, group.folders, group.stem) for group in groups]
    sweep_dataset(root, targets)
    warn_of_losses(plan)
    second_labels = {"--parcels": settings.options.parcels, "--longitudinal": args.longitudinal}
    if any(second_labels.values()) and groups[0].contrasts[:1] == ("T1w",):
        log.info(
            "note: sMRIPrep and fMRIPrep find two label images after %s, and fail. For "
            "their --derivatives, write another folder without it.",
            " or ".join(flag for flag, given in second_labels.items() if given),
        )
    by_stem = {group.stem: group for group in groups}
    with Progress(len(groups)) as progress:

        def conclude(stem: str, outcome: Result | Failure) -> None:
            progress.add(stem, outcome)
            if isinstance(outcome, Failure) and not outcome.kept:
                group = by_stem[stem]
                target = Target.in_dataset(root, group.folders, stem)
                _note_failure(target, dataset.uris(group), outcome, settings.report)

        for stem, failure in plan.failures.items():
            conclude(stem, failure)
        for job in (job for series in plan.finished for job in series.jobs):
            progress.unchanged(job.target.stem, edits_in_place(job))
        if plan.to_do and here:
            _, [(series, _)] = machine.assign(plan.to_do)
            for stem, outcome in process_series(series).items():
                conclude(stem, outcome)
        elif plan.to_do:
            from ..execution.runner import run_jobs

            work_dir = _work_dir(args.work_dir, root / "logs", machine)
            run_jobs(plan.to_do, machine, work_dir, conclude)
    log.info("The results are in %s.", root)
    return progress.summarise(target.report for target in targets if settings.report)
