"""What the index knows of a series and of its files, before anything is converted."""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from .archive import Location
from .people import Patient

#: Facts about an image, under the keys and in the units of dcm2niix's sidecars.
Fields = dict[str, Any]


def fingerprint(*parts: object) -> str:
    """Return a short text that stands for these values. A spreadsheet takes it for no number."""
    return "x" + hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Series:
    """A series. ``key`` and ``study`` are fingerprints, and ``number`` is the scanner's.

    ``fields`` are those of one of its files. ``refusal`` says why it holds no MR images, if so.
    ``is_converted`` says that its files are NIfTI.
    """

    key: str
    study: str
    number: int | None
    patient: Patient
    fields: Fields
    refusal: str = ""
    is_converted: bool = False


class File(NamedTuple):
    """A file of ``size`` bytes, with so many ``frames``. Copies share an ``instance``."""

    location: Location
    instance: str
    frames: int
    size: int
    is_deflated: bool = False
    has_spacing: bool = True
