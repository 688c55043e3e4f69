"""One scan's work order: its files, its place and its settings."""

import difflib
import inspect
import logging
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..core.contrasts import CONTRASTS
from ..derivatives.corrections import find_corrections
from ..derivatives.target import Target
from ..errors import ArgumentError, InputError, UsageError
from ..inputs.scan import Scan
from ..inputs.times import Time
from ..stages.regions import LABELS as REGIONS
from ..stages.registry import DECLARATIONS, RunOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that a caller chooses, but for the scan and the place of its outputs."""

    options: RunOptions = field(default_factory=RunOptions)
    model: Path | None = None
    mask: Path | None = None
    corrections: Path | None = None
    threads: int = 1
    report: bool = True
    overwrite: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        if self.threads < 1:
            raise UsageError("The number of threads must be at least 1.")
        for stage in () if self.options.lesions or self.model else self.options.stages():
            if stage.needs_lesions and stage.option:
                flag = stage.option.flag
                raise UsageError(f"With --no-lesions there is nothing for {flag} to work on.")

    def announce(self, step: str) -> None:
        """Print a step on standard error, if the caller asked to see the progress."""
        if self.progress:
            print(f"mrfseg: {step}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Job:
    """A scan to segment. ``time`` has passed since the first visit of its series, if known."""

    scan: Scan
    target: Target
    settings: Settings
    time: Time | None = None

    @property
    def corrections(self) -> dict[str, Path]:
        """The user's edited copies of its outputs, by the name of the output."""
        found = find_corrections(self.settings.corrections, self.target)
        if REGIONS.name in found and not self.settings.options.regions:
            raise InputError(f"{found[REGIONS.name]} corrects the regions, so give --regions too.")
        return found

    def with_threads(self, threads: int) -> "Job":
        """Return the same job on another number of threads."""
        return replace(self, settings=replace(self.settings, threads=threads))


@dataclass(frozen=True)
class Series:
    """The jobs of one person's visits, in the order of time, to be fitted together.

    An ordinary scan is a series of one.
    """

    jobs: tuple[Job, ...]

    @property
    def name(self) -> str:
        """The name of its node in a workflow."""
        return self.jobs[0].target.stem + ("_visits" if len(self.jobs) > 1 else "")

    @property
    def subject(self) -> str:
        """The subject's folder name, such as ``sub-01``."""
        return self.jobs[0].target.subject

    @property
    def threads(self) -> int:
        """The number of threads that it may use."""
        return self.jobs[0].settings.threads

    def before(self, job: Job) -> str | None:
        """Return the stem of the visit that comes before one of its jobs, if there is any."""
        return next((a.target.stem for a, b in pairwise(self.jobs) if b is job), None)

    def with_threads(self, threads: int) -> "Series":
        """Return the same series on another number of threads."""
        return Series(tuple(job.with_threads(threads) for job in self.jobs))


def check_contrasts(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """Check the channels that a user chose, and return them. None leaves it to the files."""
    chosen = (names,) if isinstance(names, str) else tuple(names or ())
    if not set(chosen) <= CONTRASTS.keys() or len(set(chosen)) < len(chosen):
        raise UsageError(f"contrasts must be among {', '.join(CONTRASTS)}, each at most once.")
    return chosen


def check_options(options: RunOptions, *, lesion_masks: bool, longitudinal: bool = False) -> None:
    """Refuse the options that do not go with the user's lesion masks, or with a joint fit."""
    if longitudinal and options.method != "pv":
        raise UsageError("Visits can be fitted together only by the method pv.")
    if lesion_masks and options.method != "pv":
        raise UsageError("A lesion mask can be used only by the method pv.")
    if lesion_masks and not options.lesions:
        raise UsageError("A lesion mask becomes label 7, so it does not go with --no-lesions.")


def check_keywords(function: Callable[..., Any], given: Iterable[str]) -> None:
    """Refuse any of a function's ``**options`` that is no option, and name the nearest keyword."""
    options = [option.name for option in DECLARATIONS]
    for name in (name for name in given if name not in options):
        own = inspect.signature(function).parameters.keys() - {"options"}
        nearest = difflib.get_close_matches(name.lower(), [*own, *options], n=1, cutoff=0.4)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
        raise ArgumentError(f"{function.__name__}() has no option {name!r}{hint}")


def make_options(**values: Any) -> RunOptions:
    """Check a caller's options, and warn of each value that was changed to no effect."""
    try:
        options = RunOptions(**values)
    except ValueError as error:
        raise UsageError(f"{error}.") from None
    for name in values:
        if name not in options.in_effect() and values[name] != getattr(RunOptions, name):
            log.warning("The method %s does not use the option %s.", options.method, name)
    return options


def absolute(path: str | Path | None) -> Path | None:
    """Return a path that stays right when Nipype changes the working folder."""
    return Path(path).absolute() if path else None
