"""The sidecar of a label map as a typed record, with its one writer and its one reader.

To add a key, declare it in its stage. For a key of the fit, add a field whose default is what a
sidecar without it means, and fill it in ``describe``.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import Meta, field

from ..core.comparison import Comparison, Record
from ..core.findings import NOTE, Finding
from ..core.ranges import Count, Ml, Share, Size, Years
from ..core.tissues import Tissue, is_intracranial
from ..errors import InputError
from ..files.atomic import encode_json
from ..files.seals import BLANK, sealed
from ..files.text import read_json
from ..stages.registry import KEYS
from ..stages.segmentation import VOLUME_COLUMN
from .validation import check_numbers, check_record

#: Raise it when a key changes its meaning or goes away, and keep reading the older forms.
#: In format 1, label 7 was always a trained class, and ``Quality.Flags`` lacked some findings.
FORMAT_VERSION = 2

_DESCRIPTION = "Tissue labels of a brain scan, from a Markov random field."
_THREE = Meta(min_length=3, max_length=3)


class LaterFormatError(InputError):
    """A sidecar is of a format that this release does not know."""


class File(Record, frozen=True):
    """A file's URI or path, and the checksum of its content."""

    source: str
    sha256: str = field(name="SHA256")


class Input(File, frozen=True):
    """An image, with the contrast and the echo times that it claims."""

    contrast: str | None
    echo_time: list[Size]


class Alignment(Record, frozen=True):
    """How far a channel lay from the first, and how well the two then agree, from 0 to 1."""

    shift_mm: Size
    rotation_degrees: Size
    agreement: Share
    applied: bool


class Echo(Record, frozen=True):
    """Where a channel really came from, and what was done to it."""

    contrast: str
    source: str
    volume: Count
    echo_time: Size | None
    resampled: bool
    alignment: Alignment | None = None
    offset: float = 0.0


class Label(Record, frozen=True):
    """A class, with its value in the label map."""

    index: Annotated[int, Meta(ge=0, le=255)]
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
    years: Years | None = None
    rounding: Size = 0.0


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
    def given_mask(self) -> File | None:
        """The brain mask, unless it is one of the corrections: that shows only after a fit."""
        return None if self.mask in self.corrections.values() else self.mask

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
    shape: Annotated[list[Count], _THREE]
    voxel_size: Annotated[list[Size], _THREE]
    fit_parameters: dict[str, Any]
    map_kind: Literal["fractions", "posteriors"]
    labels: list[Label]
    volumes: dict[str, Ml]
    tissue_statistics: dict[str, Moments]
    convergence: list[Size]
    coverage: Share | None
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
    head = {"Description": _DESCRIPTION, "FormatVersion": FORMAT_VERSION, "Seal": BLANK}
    return sealed(encode_json(head | content | VOLUME_COLUMN))


class _Flag(Record, frozen=True):
    code: str
    level: str
    message: str


class _Flagged(Record, frozen=True):
    flags: list[_Flag]


class _Stored(Record, frozen=True):
    """The keys from which the findings come."""

    quality: _Flagged
    warnings: list[str]


def _findings(content: dict[str, Any], version: int) -> list[dict[str, str]]:
    """Take out the findings. Format 1 has some in ``Warnings`` alone: notes without a code."""
    if isinstance(content["Quality"], dict) and "Flags" not in content["Quality"]:
        raise KeyError("Flags")
    stored = msgspec.convert(content, _Stored)
    del content["Quality"]["Flags"]
    flagged = {flag.message for flag in stored.quality.flags}
    bare = [_Flag("", NOTE, message) for message in stored.warnings if message not in flagged]
    if bare and version > 1:
        raise ValueError("Warnings has a message that Quality.Flags lacks")
    return list(map(msgspec.structs.asdict, [*bare, *stored.quality.flags]))


def read_provenance(path: Path) -> Provenance:
    """Read and check a sidecar of any format so far, or raise ``InputError``."""
    content = read_json(path)
    try:
        if type(version := content["FormatVersion"]) is not int or version < 1:
            raise ValueError("FormatVersion is not a whole number from 1")
        if version > FORMAT_VERSION:
            raise LaterFormatError(f"{path} is from a later release of mrfseg.")
        check_numbers(content)
        record = msgspec.convert(content | {"Findings": _findings(content, version)}, Provenance)
        check_record(record)
    except (msgspec.ValidationError, KeyError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sidecar as mrfseg writes it: {cause}.") from None
    return record
