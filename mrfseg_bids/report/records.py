"""Scans and failures, as the small files of an output folder describe them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..derivatives import layout
from ..engine import tissues
from ..errors import InputError
from ..files.text import read_json
from ..quality.flags import WARNING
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
    sidecar: dict[str, Any] = field(repr=False)
    path: Path | None = None
    outdated: bool = False

    @classmethod
    def from_sidecar(cls, name: str, sidecar: dict[str, Any], path: Path | None = None) -> Self:
        flags = sidecar["Quality"]["Flags"]
        warnings = [flag["Message"] for flag in flags if flag["Level"] == WARNING]
        said = dict.fromkeys([*(flag["Message"] for flag in flags), *sidecar["Warnings"]])
        return cls(
            name,
            tuple(sidecar["Contrasts"]),
            sidecar["Method"],
            _brain_classes(sidecar),
            sidecar["Quality"],
            warnings,
            [text for text in said if text not in warnings],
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
    def flags(self) -> list[dict[str, str]]:
        return self.quality["Flags"]

    @property
    def partial(self) -> bool:
        return bool(self.quality.get("BrainCut"))

    def ml(self, abbreviation: str) -> float | None:
        return next((t.ml for t in self.tissues if t.abbreviation == abbreviation), None)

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


def natural(name: str) -> list[Any]:
    """A sort key under which run-2 comes before run-10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name))]


def _brain_classes(sidecar: dict[str, Any]) -> list[Fitted]:
    classes = []
    for entry in sidecar["Labels"]:
        tissue = tissues.Tissue(entry["Index"], entry["Abbreviation"], entry["Name"])
        if tissues.is_intracranial(tissue):
            fit = sidecar["TissueStatistics"].get(tissue.abbreviation)
            known = fit and None not in (*fit["Mean"], *(v for r in fit["Covariance"] for v in r))
            moments = (fit["Mean"], fit["Covariance"]) if known else (None, None)
            ml = float(sidecar["Volumes"][tissue.abbreviation])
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
        return Scan.from_sidecar(name, read_json(path), path)
    except InputError as error:
        return Problem(name, str(error))
    except (KeyError, TypeError, ValueError, AttributeError):
        return Problem(name, f"{path} is not a sidecar as mrfseg writes it.")


def _read_failure(path: Path) -> Problem:
    try:
        message = str(read_json(path).get("Error", "No reason was recorded."))
    except InputError as error:
        message = str(error)
    return Problem(path.name.removesuffix(layout.FAILURE_END), message, failed=True)
