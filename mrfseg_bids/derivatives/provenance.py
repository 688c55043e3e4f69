"""The sidecar of a label map as a typed record, with its one writer and its one reader.

A field's key is its name in PascalCase. To add a key, add a field whose default is what a sidecar
without it means, and fill it in ``describe``.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
from msgspec import field

from ..core.comparison import Comparison, Record
from ..core.findings import NOTE, Finding
from ..core.region_table import Region
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.text import read_json

#: Raise it when a key changes its meaning or goes away, and keep reading the older forms.
#: In format 1, label 7 was always a trained class, and ``Quality.Flags`` lacked some findings.
FORMAT_VERSION = 2

_DESCRIPTION = "Tissue labels of a brain scan, from a Markov random field."
_VOLUME_COLUMN = {"Description": "Column of the label table: a class's volume.", "Units": "mL"}


class LaterFormatError(InputError):
    """A sidecar is of a format that this release does not know."""


class File(Record, frozen=True):
    source: str
    sha256: str = field(name="SHA256")


class Input(File, frozen=True):
    """An image, with the contrast and the echo times that it claims."""

    contrast: str | None
    echo_time: list[float]


class Alignment(Record, frozen=True):
    """How far a channel lay from the first, and how well the two then agree, from 0 to 1."""

    shift_mm: float
    rotation_degrees: float
    agreement: float
    applied: bool


class Echo(Record, frozen=True):
    """Where a channel really came from, and what was done to it."""

    contrast: str
    source: str
    volume: int
    echo_time: float | None
    resampled: bool
    alignment: Alignment | None = None
    offset: float = 0.0


class Label(Record, frozen=True):
    index: int
    abbreviation: str
    name: str


class Moments(Record, frozen=True):
    """A tissue's intensities. Those of an empty class are None."""

    mean: list[float | None]
    covariance: list[list[float | None]]


class Container(Record, frozen=True):
    type: str
    name: str
    image: str | None


class Visit(Record, frozen=True):
    """A scan of a joint fit, with a checksum of all that decides its own fit.

    ``years`` have passed since the first visit, if all are dated. An interval that begins or ends
    at this visit may be wrong by up to ``rounding`` years.
    """

    name: str
    digest: str
    years: float | None = None
    rounding: float = 0.0


class Recipe(Record, frozen=True, kw_only=True):
    """What is known before the fit, and decides its result."""

    sources: list[str]
    inputs: list[Input]
    method: str
    seed: int
    parameters: dict[str, Any]
    model: File | None
    mask: File | None
    software: dict[str, str]
    visits: list[Visit] = field(default_factory=list)
    lesion_mask: File | None = None

    @property
    def spaces(self) -> tuple[str, ...]:
        """The standard spaces that the result is also written in."""
        return tuple(self.parameters.get("output_spaces", ()))


class Provenance(Recipe, frozen=True, kw_only=True):
    """All that is known of a result. docs/outputs.md describes each key.

    ``warnings`` repeats the messages of those ``findings`` that arose before the result was there.
    """

    container: Container | None
    contrasts: list[str]
    echoes: list[Echo]
    echo_order: str
    shape: list[int]
    voxel_size: list[float]
    fit_parameters: dict[str, Any]
    map_kind: str
    labels: list[Label]
    volumes: dict[str, float]
    tissue_statistics: dict[str, Moments]
    convergence: list[float]
    coverage: float | None
    findings: list[Finding]
    warnings: list[str]
    quality: dict[str, Any]
    regions: dict[str, float | None] | None = None
    parcels: dict[str, float | None] | None = None
    lobes: dict[str, float | None] | None = None
    comparison: Comparison | None = None
    spatial_reference: str | None = None
    outputs: dict[str, int] = field(default_factory=dict)


def encode_provenance(provenance: Provenance) -> bytes:
    """The sidecar's content. The findings become ``Quality.Flags``.

    No key is ever left out: ``sub-01_dseg.json`` also applies to ``sub-01_acq-x_dseg.nii.gz`` by
    inheritance, and would lend it any key that its own sidecar lacks.
    """
    content = msgspec.to_builtins(provenance, enc_hook=lambda number: number.tolist())
    findings = content.pop("Findings")
    content["Quality"]["Flags"] = [{k.title(): v for k, v in one.items()} for one in findings]
    head = {"Description": _DESCRIPTION, "FormatVersion": FORMAT_VERSION}
    return encode_json(head | content | {"volume_ml": _VOLUME_COLUMN})


def regions_sidecar(
    meaning: str, regions: Iterable[Region], volumes: dict[str, float | None] | None
) -> dict[str, Any]:
    """The keys that regions must not inherit from the tissues. pybids takes null for absent."""
    labels = [Label(region.code, region.name, region.name) for region in regions]
    return {
        "Description": f"{meaning}, in FreeSurfer's codes.",
        "Labels": msgspec.to_builtins(labels),
        "Volumes": volumes,
        "TissueStatistics": None,
        "volume_ml": _VOLUME_COLUMN,
    }


def _findings(content: dict[str, Any]) -> list[dict[str, str]]:
    """Format 1 has some in ``Warnings`` alone. They have no code, and were shown as notes."""
    flags = [{k.lower(): v for k, v in flag.items()} for flag in content["Quality"].pop("Flags")]
    flagged = {flag["message"] for flag in flags}
    bare = [message for message in content["Warnings"] if message not in flagged]
    return [*({"code": "", "level": NOTE, "message": message} for message in bare), *flags]


def read_provenance(path: Path) -> Provenance:
    """Read a sidecar of any format so far, or raise ``InputError``."""
    content = read_json(path)
    try:
        if content["FormatVersion"] > FORMAT_VERSION:
            raise LaterFormatError(f"{path} is from a later release of mrfseg.")
        return msgspec.convert(content | {"Findings": _findings(content)}, Provenance)
    except (msgspec.ValidationError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sidecar as mrfseg writes it: {cause}.") from None
