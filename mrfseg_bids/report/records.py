"""Scans and failures, as the small files of an output folder describe them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..core import tissues
from ..core.findings import WARNING
from ..derivatives import layout
from ..derivatives.provenance import Alignment, Provenance, read_provenance
from ..errors import InputError
from ..files.text import read_json
from ..inputs.names import natural
from . import palette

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
    def colour(self) -> str | None:
        return palette.colour(self.label)

    @property
    def is_extra(self) -> bool:
        return all(self.label != tissue.label for tissue in tissues.BRAIN)


@dataclass
class Scan:
    """A result. ``warnings`` doubt it; ``notes`` only inform. ``sidecar`` has the rest."""

    name: str
    contrasts: tuple[str, ...]
    method: str
    tissues: list[Fitted]
    quality: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    sidecar: Provenance = field(repr=False)
    path: Path | None = None
    outdated: bool = False

    @classmethod
    def from_sidecar(cls, name: str, sidecar: Provenance, path: Path | None = None) -> Self:
        return cls(
            name,
            tuple(sidecar.contrasts),
            sidecar.method,
            _brain_classes(sidecar),
            sidecar.quality,
            [finding.message for finding in sidecar.findings if finding.level == WARNING],
            [finding.message for finding in sidecar.findings if finding.level != WARNING],
            sidecar,
            path,
        )

    @property
    def entities(self) -> dict[str, str]:
        return dict(part.partition("-")[::2] for part in self.name.split("_"))

    @property
    def protocol(self) -> tuple[object, ...]:
        """Equal for scans whose figures can be compared."""
        return self.contrasts, self.method, *map(self.entities.get, ("acq", "ce", "rec"))

    @property
    def codes(self) -> list[str]:
        """Those of its findings. Some findings of release 0.1.0 have none."""
        return [finding.code for finding in self.sidecar.findings if finding.code]

    @property
    def partial(self) -> bool:
        return bool(self.quality.get("BrainCut"))

    def ml(self, abbreviation: str) -> float | None:
        return next((t.ml for t in self.tissues if t.abbreviation == abbreviation), None)

    @property
    def lesion(self) -> Fitted | None:
        """Label 7, trained or not, if it was looked for."""
        return next((t for t in self.tissues if t.label == tissues.LESION.label), None)

    def alignment(self, contrast: str) -> Alignment | None:
        return next((e.alignment for e in self.sidecar.echoes if e.contrast == contrast), None)

    @property
    def intracranial_ml(self) -> float:
        return sum(tissue.ml for tissue in self.tissues)

    @property
    def brain_ml(self) -> float:
        return sum(tissue.ml for tissue in self.tissues if tissue.label != tissues.CSF.label)


@dataclass(frozen=True)
class Problem:
    """A scan that failed, or that has no usable result for another reason."""

    name: str
    message: str
    failed: bool = False


def _brain_classes(sidecar: Provenance) -> list[Fitted]:
    classes = []
    for entry in sidecar.labels:
        tissue = tissues.Tissue(entry.index, entry.abbreviation, entry.name)
        if tissues.is_intracranial(tissue):
            fit = sidecar.tissue_statistics.get(tissue.abbreviation)
            known = fit and None not in (*fit.mean, *(v for r in fit.covariance for v in r))
            moments: tuple[Any, Any] = (fit.mean, fit.covariance) if fit and known else (None, None)
            ml = float(sidecar.volumes[tissue.abbreviation])
            classes.append(Fitted(tissue.label, tissue.abbreviation, ml, *moments))
    return classes


def read_subjects(out_dir: Path, subjects: Iterable[str]) -> tuple[list[Scan], list[Problem]]:
    """The results and problems of each ``sub-X``. A damaged file is a problem, not an error."""
    scans, problems = [], []
    for subject in subjects:
        failed = [_read_failure(path) for path in layout.failures(out_dir, subject)]
        problems += failed
        for path in layout.sidecars(out_dir, subject):
            result = _read_scan(path)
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


def _read_scan(path: Path) -> Scan | Problem:
    name = layout.scan_name(path)
    try:
        return Scan.from_sidecar(name, read_provenance(path), path)
    except InputError as error:
        return Problem(name, str(error))
    except KeyError:
        return Problem(name, f"{path} is not a sidecar as mrfseg writes it.")


def _read_failure(path: Path) -> Problem:
    try:
        message = str(read_json(path).get("Error", "No reason was recorded."))
    except InputError as error:
        message = str(error)
    return Problem(path.name.removesuffix(layout.FAILURE_END), message, failed=True)
