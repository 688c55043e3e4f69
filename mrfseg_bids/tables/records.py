"""Scans and failures, as the small files of an output folder describe them."""

import hashlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from ..core import tissues
from ..core.findings import WARNING
from ..derivatives import layout
from ..derivatives.changes import edited
from ..derivatives.failures import read_failure
from ..derivatives.provenance import Provenance, read_provenance
from ..errors import InputError
from ..files.seals import is_broken
from ..inputs.names import natural
from .lesions import tallies

PASS, FAIL = "pass", "fail"

_EARLIER = "The latest run failed, so this result is from an earlier one."


@dataclass(frozen=True)
class Fitted:
    """One class of the brain in one scan. An empty class has no mean and covariance."""

    label: int
    abbreviation: str
    ml: float
    mean: list[float] | None
    covariance: list[list[float]] | None

    @property
    def is_extra(self) -> bool:
        """Whether it is a class beyond GM, WM and CSF."""
        return all(self.label != tissue.label for tissue in tissues.BRAIN)


class Scan:
    """A stored result. ``warnings`` doubt it; ``notes`` only inform. ``sidecar`` has the rest."""

    def __init__(self, name: str, sidecar: Provenance, path: Path | None = None) -> None:
        self.name, self.sidecar, self.path = name, sidecar, path
        self.contrasts, self.method = tuple(sidecar.contrasts), sidecar.method
        self.tissues = [_fitted(sidecar, tissue) for tissue in sidecar.brain_classes]
        self.warnings = [one.message for one in sidecar.findings if one.level == WARNING]
        self.notes = [one.message for one in sidecar.findings if one.level != WARNING]
        #: What became of its lesions since the visit before, by status, if that is known.
        self.tallies = tallies(sidecar)
        #: Whether a later run of the scan has failed.
        self.outdated = False
        #: What a person made of it: "pass", "fail", or None so far.
        self.verdict: str | None = None
        #: Whether the result has changed since that verdict.
        self.redone = False
        #: The names of its files that were changed since they were written, if that was checked.
        self.changed: list[str] = []

    @cached_property
    def fingerprint(self) -> str:
        """A short text that changes with the result, and not if the scan is redone to the same."""
        record = self.sidecar
        edits = {name: file.sha256 for name, file in record.corrections.items()}
        essence = [[image.sha256 for image in record.inputs], record.volumes, edits]
        return hashlib.sha256(msgspec.json.encode(essence, order="sorted")).hexdigest()[:12]

    @property
    def entities(self) -> dict[str, str]:
        """The labels in its name, by their BIDS keys."""
        return dict(part.partition("-")[::2] for part in self.name.split("_"))

    @property
    def protocol(self) -> tuple[object, ...]:
        """What is equal for scans whose figures can be compared."""
        return self.contrasts, self.method, *map(self.entities.get, ("acq", "ce", "rec"))

    @property
    def codes(self) -> list[str]:
        """The codes of its findings. Some findings of release 0.1.0 have none."""
        return [finding.code for finding in self.sidecar.findings if finding.code]

    @property
    def partial(self) -> bool:
        """Whether the field of view cuts the brain."""
        return bool(self.sidecar.quality.get("BrainCut"))

    @property
    def lesion(self) -> Fitted | None:
        """The class of label 7, trained or not, if it was looked for."""
        return next((t for t in self.tissues if t.label == tissues.LESION.label), None)


@dataclass(frozen=True)
class Problem:
    """A scan that failed, or that has no usable result for another reason."""

    name: str
    message: str
    failed: bool = False


def _fitted(sidecar: Provenance, tissue: tissues.Tissue) -> Fitted:
    fit = sidecar.tissue_statistics.get(tissue.abbreviation)
    known = fit and None not in (*fit.mean, *(v for row in fit.covariance for v in row))
    moments: tuple[Any, Any] = (fit.mean, fit.covariance) if fit and known else (None, None)
    ml = sidecar.volumes[tissue.abbreviation]
    return Fitted(tissue.label, tissue.abbreviation, ml, *moments)


#: The scans that have a result, and the problems of the others.
Results = tuple[list[Scan], list[Problem]]


def _lightened(record: Provenance) -> Provenance:
    """Drop what the group level does not read."""
    if lesions := record.quality.get("Lesions"):
        for key in ("Rows", "Resolved", "Compared"):
            lesions.pop(key, None)
    if record.comparison:
        record.comparison.new_lesions.clear()
    return _shared(
        msgspec.structs.replace(
            record, tissue_statistics={}, convergence=[], warnings=[], outputs={}, checksums={}
        )
    )


def _shared(value: Any) -> Any:
    """Return an equal value whose texts, such as the regions' names, all sidecars share."""
    kind = type(value)
    if kind is str:
        return sys.intern(value)
    if kind is dict:
        return {sys.intern(k): v if type(v) is float else _shared(v) for k, v in value.items()}
    if kind is list:
        return [_shared(inner) for inner in value]
    if isinstance(value, msgspec.Struct):
        return kind(**_shared(msgspec.structs.asdict(value)))
    return value


def read_subjects(out_dir: Path, subjects: Iterable[str], *, light: bool = False) -> Results:
    """Read the results and problems of each ``sub-X``. A damaged file is such a problem.

    ``light`` sidecars lack the rows of lesions, the fit's statistics and the list of files, so
    that those of a large study fit in memory. Their files are checked for changes beforehand.
    """
    scans, problems = [], []
    for subject in subjects:
        failed = [_read_failure(path) for path in layout.failures(out_dir, subject)]
        problems += failed
        for path in layout.sidecars(out_dir, subject):
            result = _read_scan(path, light)
            if isinstance(result, Problem):
                problems.append(result)
                continue
            if any(problem.name == result.name for problem in failed):
                result.outdated = True
                result.warnings.append(_EARLIER)
            scans.append(result)
    scans.sort(key=lambda scan: natural(scan.name))
    problems.sort(key=lambda problem: natural(problem.name))
    return scans, problems


def _read_scan(path: Path, light: bool) -> Scan | Problem:
    name = layout.scan_name(path)
    try:
        record = read_provenance(path)
        if not light:
            return Scan(name, record, path)
        changed = [one.name for one in edited(path, record)] + [path.name] * is_broken(path)
        counted = tallies(record)
        scan = Scan(name, _lightened(record), path)
        scan.changed, scan.tallies = changed, counted
        return scan
    except InputError as error:
        return Problem(name, str(error))
    except KeyError:
        return Problem(name, f"{path} is not a sidecar as mrfseg writes it.")


def _read_failure(path: Path) -> Problem:
    try:
        message = read_failure(path).error
    except InputError as error:
        message = str(error)
    return Problem(path.name.removesuffix(layout.FAILURE_END), message, failed=True)
