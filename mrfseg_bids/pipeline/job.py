"""One scan's work order, and what can come of it."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from traceback import format_exception
from typing import Any, Self

from ..derivatives.provenance import Provenance
from ..derivatives.target import Target
from ..engine.findings import Finding
from ..engine.options import Options
from ..errors import UsageError, describe, exit_code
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


@dataclass(frozen=True)
class Job:
    scan: Scan
    target: Target
    settings: Settings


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


@dataclass(frozen=True, kw_only=True)
class Result:
    """The files of a segmentation.

    ``probseg`` and ``volumes_ml`` are keyed by tissue ("GM", "WM", "CSF", "NB" and any trained
    class), ``preproc`` and ``biasfield`` by contrast ("PDw", "T2w"). ``warnings`` holds the
    messages of the ``findings``. ``skipped`` says that the files were already there, made from
    the same inputs and parameters.
    """

    dseg: Path
    probseg: dict[str, Path]
    brain_mask: Path
    preproc: dict[str, Path]
    biasfield: dict[str, Path]
    table: Path
    provenance: Path
    report: Path | None
    volumes_ml: dict[str, float]
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]
    skipped: bool

    @classmethod
    def of(cls, job: Job, record: Provenance, *, skipped: bool) -> Self:
        target = job.target
        maps = {name: target.probseg(name) for name in record.volumes}
        return cls(
            dseg=target.dseg,
            probseg={name: path for name, path in maps.items() if path.name in record.outputs},
            brain_mask=target.brain_mask,
            preproc={name: target.preproc(name) for name in record.contrasts},
            biasfield={name: target.biasfield(name) for name in record.contrasts},
            table=target.table,
            provenance=target.sidecar,
            report=target.report if job.settings.report else None,
            volumes_ml=record.volumes,
            findings=tuple(record.findings),
            warnings=tuple(finding.message for finding in record.findings),
            skipped=skipped,
        )


@dataclass(frozen=True)
class Failure:
    """An error as plain data, which can travel back from a worker or a cluster node."""

    message: str
    exit_code: int = 1
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        return cls(describe(error), exit_code(error), "".join(format_exception(error)))
