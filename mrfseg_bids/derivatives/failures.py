"""The records of a dataset's scans whose last run failed."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..files.atomic import write_json
from ..files.text import read_json
from .layout import FAILURE_END
from .target import Target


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
        with suppress(InputError, KeyError, TypeError):
            if set(read_json(path)["Sources"]) <= set(sources):
                settled.add(path)
    return sorted(settled)
