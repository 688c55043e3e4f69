"""The sidecar of a label map as a typed record, with its one writer and its one reader.

A field's key is its name in PascalCase. To add a key, add a field whose default is what a sidecar
without it means, and fill it in ``describe``.
"""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import field

from ..engine.findings import NOTE, Finding
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.text import read_json

#: Raise it when a key changes its meaning or goes away, and keep reading the older forms.
FORMAT_VERSION = 1

_DESCRIPTION = "Tissue labels of a PD/T2 scan, from a Markov random field."
_VOLUME_COLUMN = {"Description": "Column of the label table: a class's volume.", "Units": "mL"}


class LaterFormatError(InputError):
    """A sidecar is of a format that this release does not know."""


class Record(msgspec.Struct, frozen=True, rename="pascal"):
    """A JSON object of the sidecar."""


class File(Record, frozen=True):
    source: str
    sha256: str = field(name="SHA256")


class Input(File, frozen=True):
    """An image, with the contrast and the echo times that it claims."""

    contrast: str | None
    echo_time: list[float]


class Echo(Record, frozen=True):
    """Where a channel really came from."""

    contrast: str
    source: str
    volume: int
    echo_time: float | None
    resampled: bool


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
    outputs: dict[str, int] = {}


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


def _findings(content: dict[str, Any]) -> list[dict[str, str]]:
    """Release 0.1.0 kept some in ``Warnings`` alone. They have no code, and it showed notes."""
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
