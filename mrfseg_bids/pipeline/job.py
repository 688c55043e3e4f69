"""One scan's work order, and what can come of it."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from traceback import format_exception
from typing import Any, Self

from ..core.contrasts import CONTRASTS
from ..core.findings import Finding
from ..core.options import Options
from ..core.spaces import TEMPLATE
from ..derivatives.provenance import Provenance
from ..derivatives.target import Target
from ..errors import KeptError, UsageError, describe, exit_code
from ..inputs.dates import Time
from ..inputs.scan import Scan

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that a caller chooses, but for the scan and the place of its outputs."""

    options: Options = field(default_factory=Options)
    model: Path | None = None
    mask: Path | None = None
    threads: int = 1
    report: bool = True
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.threads < 1:
            raise UsageError("The number of threads must be at least 1.")
        if self.fills and not self.options.lesions and not self.model:
            raise UsageError("With --no-lesions there is nothing for --fill-lesions to fill.")

    @property
    def fills(self) -> bool:
        return bool(self.options.in_effect().get("fill_lesions"))


@dataclass(frozen=True)
class Job:
    """``time`` has passed since the first visit of its series, where that is known."""

    scan: Scan
    target: Target
    settings: Settings
    time: Time | None = None

    def with_threads(self, threads: int) -> "Job":
        return replace(self, settings=replace(self.settings, threads=threads))


@dataclass(frozen=True)
class Series:
    """The jobs of one person's visits, in the order of time, to be fitted together.

    An ordinary scan is a series of one.
    """

    jobs: tuple[Job, ...]

    @property
    def name(self) -> str:
        return self.jobs[0].target.stem + ("_visits" if len(self.jobs) > 1 else "")

    @property
    def subject(self) -> str:
        return self.jobs[0].target.subject

    @property
    def threads(self) -> int:
        return self.jobs[0].settings.threads

    def with_threads(self, threads: int) -> "Series":
        return Series(tuple(job.with_threads(threads) for job in self.jobs))


def check_contrasts(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """The channels that a user chose, in their order. None leaves the choice to the files."""
    chosen = (names,) if isinstance(names, str) else tuple(names or ())
    if not set(chosen) <= CONTRASTS.keys() or len(set(chosen)) < len(chosen):
        raise UsageError(f"contrasts must be among {', '.join(CONTRASTS)}, each at most once.")
    return chosen


def check_lesion_masks(options: Options) -> None:
    """Refuse the options under which the user's mask of the lesions cannot be label 7."""
    if options.method != "pv":
        raise UsageError("A lesion mask can be used only by the method pv.")
    if not options.lesions:
        raise UsageError("A lesion mask becomes label 7, so it does not go with --no-lesions.")


def make_options(**values: Any) -> Options:
    """``Options``, with a warning for each value that was changed to no effect."""
    try:
        options = Options(**values)
    except ValueError as error:
        raise UsageError(f"{error}.") from None
    for name in values:
        if name not in options.in_effect() and values[name] != getattr(Options, name):
            log.warning("The method %s does not use the option %s.", options.method, name)
    return options


def absolute(path: str | Path | None) -> Path | None:
    """A path that stays right when Nipype changes the working folder."""
    return Path(path).absolute() if path else None


def _written(
    record: Provenance, path: Callable[[str], Path], names: Iterable[str]
) -> dict[str, Path]:
    """The path for each name, if the result has that file."""
    return {name: path(name) for name in names if path(name).name in record.outputs}


@dataclass(frozen=True, kw_only=True)
class InSpace:
    """The files in a standard space: maps by tissue, and corrected channels by contrast."""

    probseg: dict[str, Path]
    modulated: dict[str, Path]
    preproc: dict[str, Path]

    @classmethod
    def of(cls, target: Target, record: Provenance) -> Self:
        return cls(
            probseg=_written(record, target.probseg, record.volumes),
            modulated=_written(record, target.modulated, record.volumes),
            preproc=_written(record, target.preproc, record.contrasts),
        )


@dataclass(frozen=True, kw_only=True)
class Result:
    """The files of a segmentation.

    ``probseg`` and ``volumes_ml`` are keyed by tissue ("GM", "WM", "CSF", "NB", "L" and any
    trained class); ``preproc``, ``biasfield``, ``filled`` and ``transforms`` by contrast;
    ``regions_ml`` and ``parcels_ml`` by FreeSurfer's names; ``spaces`` as in ``output_spaces``.
    ``warnings`` holds the messages of the ``findings``. ``skipped`` says that the files were
    already there, made from the same inputs and parameters.
    """

    dseg: Path
    probseg: dict[str, Path]
    brain_mask: Path
    preproc: dict[str, Path]
    biasfield: dict[str, Path]
    transforms: dict[str, Path]
    regions: Path | None
    regions_table: Path | None
    parcels: Path | None
    parcels_table: Path | None
    lesion_table: Path | None
    filled: dict[str, Path]
    spaces: dict[str, InSpace]
    anat2std_xfm: Path | None
    std2anat_xfm: Path | None
    table: Path
    provenance: Path
    report: Path | None
    volumes_ml: dict[str, float]
    regions_ml: dict[str, float | None]
    parcels_ml: dict[str, float | None]
    lobes_ml: dict[str, float | None]
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    skipped: bool

    @classmethod
    def of(cls, job: Job, record: Provenance, *, skipped: bool) -> Self:
        target, lesions, first = job.target, job.target.lesion_table, record.contrasts[0]
        return cls(
            dseg=target.dseg,
            probseg=_written(record, target.probseg, record.volumes),
            brain_mask=target.brain_mask,
            preproc={name: target.preproc(name) for name in record.contrasts},
            biasfield={name: target.biasfield(name) for name in record.contrasts},
            transforms=_written(record, partial(target.transform, first=first), record.contrasts),
            regions=target.regions if record.regions else None,
            regions_table=target.regions_table if record.regions else None,
            lesion_table=lesions if lesions.name in record.outputs else None,
            parcels=target.parcels if record.parcels else None,
            parcels_table=target.parcels_table if record.parcels else None,
            filled=_written(record, target.filled, record.contrasts),
            spaces={name: InSpace.of(target.in_space(name), record) for name in record.spaces},
            anat2std_xfm=target.warp(first, TEMPLATE) if record.spaces else None,
            std2anat_xfm=target.warp(TEMPLATE, first) if record.spaces else None,
            table=target.table,
            provenance=target.sidecar,
            report=target.report if job.settings.report else None,
            volumes_ml=record.volumes,
            regions_ml=record.regions or {},
            parcels_ml=record.parcels or {},
            lobes_ml=record.lobes or {},
            findings=tuple(record.findings),
            warnings=tuple(finding.message for finding in record.findings),
            skipped=skipped,
        )

    def log_findings(self, prefix: str = "") -> None:
        """All as warnings, which Python shows by default. The commands mark the notes as such."""
        for finding in self.findings:
            log.warning("%s%s", prefix, finding.message, extra={"finding_level": finding.level})


@dataclass(frozen=True)
class Failure:
    """An error as plain data, which can travel back from a worker or a cluster node."""

    message: str
    exit_code: int = 1
    traceback: str = ""
    #: The earlier result was kept on purpose, and is as good as it was.
    kept: bool = False

    @classmethod
    def of(cls, error: BaseException) -> Self:
        traceback = "".join(format_exception(error))
        return cls(describe(error), exit_code(error), traceback, isinstance(error, KeptError))
