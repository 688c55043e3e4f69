"""The sidecar of a label map as a typed record, with its one writer and its one reader.

To add a key, declare it in its stage. For a key of the fit, add a field whose default is what a
sidecar without it means, and fill it in ``describe``.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec import field

from ..core.comparison import Comparison, Record
from ..core.findings import NOTE, Finding
from ..core.tissues import Tissue, is_intracranial
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.text import read_json
from ..stages.registry import KEYS
from ..stages.segmentation import VOLUME_COLUMN

#: Raise it when a key changes its meaning or goes away, and keep reading the older forms.
#: In format 1, label 7 was always a trained class, and ``Quality.Flags`` lacked some findings.
FORMAT_VERSION = 2

_DESCRIPTION = "Tissue labels of a brain scan, from a Markov random field."


class LaterFormatError(InputError):
    """A sidecar is of a format that this release does not know."""


class File(Record, frozen=True):
    """A file's URI or path, and the checksum of its content."""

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
    """A class, with its value in the label map."""

    index: int
    abbreviation: str
    name: str


class Moments(Record, frozen=True):
    """A tissue's mean (channels,) and covariance, corrected. An empty class has None in them."""

    mean: list[float | None]
    covariance: list[list[float | None]]


class Container(Record, frozen=True):
    """The runtime, the name and any file of the image that mrfseg ran in."""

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
    """What is known before the fit, and decides its result.

    ``corrections`` are the user's edited copies, by the name of the output that each corrects.
    """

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
    corrections: dict[str, File] = field(default_factory=dict)

    @property
    def spaces(self) -> tuple[str, ...]:
        """The standard spaces that the result is also written in."""
        return tuple(self.parameters.get("output_spaces", ()))


if TYPE_CHECKING:

    class _WithKeys(Recipe, frozen=True):
        def __getattr__(self, name: str) -> Any: ...
else:
    _keys = [(key.name, key.type | None, None) for key in KEYS]
    _WithKeys = msgspec.defstruct("_WithKeys", _keys, bases=(Recipe,), kw_only=True)


class Provenance(_WithKeys, frozen=True, kw_only=True):
    """All that is known of a result, with the stages' keys. docs/outputs.md describes each.

    ``warnings`` repeats the messages of those ``findings`` that arose before the result was there.
    ``outputs`` has each file's size in bytes, and ``checksums`` its SHA-256.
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
    comparison: Comparison | None = None
    spatial_reference: str | None = None
    corrected: bool = False
    outputs: dict[str, int] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)

    @property
    def brain_classes(self) -> list[Tissue]:
        """The classes of the brain mask: GM, WM, CSF, and any lesions or trained class."""
        classes = (Tissue(entry.index, entry.abbreviation, entry.name) for entry in self.labels)
        return list(filter(is_intracranial, classes))

    @property
    def has_own_structures(self) -> bool:
        """Whether its regions rest on mrfseg's atlas. Before 0.4 they rested on Desikan's."""
        return not self.software["mrfseg"].startswith(("0.1.", "0.2.", "0.3."))

    def ml(self, tissue: Tissue) -> float | None:
        """Return the volume of the class that has a tissue's label, whatever a model called it."""
        names = (entry.abbreviation for entry in self.labels if entry.index == tissue.label)
        return next((self.volumes[name] for name in names), None)


def encode_provenance(provenance: Provenance) -> bytes:
    """Return the sidecar's content. The findings become ``Quality.Flags``.

    No key is ever left out: ``sub-01_dseg.json`` also applies to ``sub-01_acq-x_dseg.nii.gz`` by
    inheritance, and would lend it any key that its own sidecar lacks.
    """
    content = msgspec.to_builtins(provenance, enc_hook=lambda number: number.tolist())
    findings = content.pop("Findings")
    content["Quality"]["Flags"] = [{k.title(): v for k, v in one.items()} for one in findings]
    head = {"Description": _DESCRIPTION, "FormatVersion": FORMAT_VERSION}
    return encode_json(head | content | VOLUME_COLUMN)


def _findings(content: dict[str, Any]) -> list[dict[str, str]]:
    """Take out the findings. Format 1 has some in ``Warnings`` alone: notes without a code."""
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
