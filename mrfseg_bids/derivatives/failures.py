"""The records of a dataset's scans whose last run failed."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from ..core.comparison import Record
from ..errors import InputError
from ..files.atomic import write_json
from ..files.text import read_json
from .layout import FAILURE_END
from .target import Target


class Failed(Record, frozen=True):
    """Why a scan failed, and the URIs of its images."""

    sources: list[str]
    error: str


def read_failure(path: Path) -> Failed:
    """Read a record of failure, or raise ``InputError``."""
    try:
        return msgspec.convert(read_json(path), Failed)
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(
            f"{path} is not a record of failure as mrfseg writes it: {error}."
        ) from None


def failure_path(target: Target) -> Path | None:
    """Return the path of a scan's record of failure, or None for loose files, which have none."""
    return target.root and target.root / "logs" / target.subject / f"{target.stem}{FAILURE_END}"


def record_failure(target: Target, sources: Sequence[str], message: str) -> None:
    """Write the record of a scan that failed, with the URIs of its images and the error."""
    if path := failure_path(target):
        record = {"FormatVersion": 1, "Scan": target.stem, "Sources": sources, "Error": message}
        write_json(path, record)


def settled_failures(target: Target, sources: Sequence[str]) -> list[Path]:
    """List the records of failure that a result from these sources puts an end to.

    Beside its own, those of its subject or session as a whole, if it uses all the images that they
    name. A folder fails under its bare name when it is out of reach or lacks the first contrast.
    """
    if (own := failure_path(target)) is None:
        return []
    settled = {own} if own.exists() else set()
    for stem in (target.subject, f"{target.subject}_{target.folder.parent.name}"):
        path = own.with_name(f"{stem}{FAILURE_END}")
        with suppress(InputError):
            if set(read_failure(path).sources) <= set(sources):
                settled.add(path)
    return sorted(settled)
