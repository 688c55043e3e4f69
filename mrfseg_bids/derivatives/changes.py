"""What has become of a result's files since mrfseg wrote them."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, reading
from ..files.annex import dropped_size, is_dropped
from ..files.seals import is_broken
from ..files.text import read_json
from ..images import is_image, read_image
from .provenance import Provenance

#: A copy of a folder can give a file a time this many seconds later than its sidecar's.
_COPYING_SECONDS = 10


def sha256(paths: Iterable[Path]) -> str:
    """Return the checksum of some files, one after the other."""
    checksum = hashlib.sha256()
    for path in paths:
        with reading(path), path.open("rb") as file:
            hashlib.file_digest(file, lambda: checksum)
    return checksum.hexdigest()


def differs(path: Path, record: Provenance, written: float | None = None) -> bool:
    """Tell whether a file that a sidecar lists may be other than mrfseg wrote it.

    Given the time at which the sidecar was ``written``, an older file of the right size is not
    read. Sidecars from before 0.4 have no checksums; there, text that is newer counts as changed.
    """
    size, checksum = record.outputs[path.name], record.checksums.get(path.name)
    try:
        status = path.stat()
        if status.st_size != size:
            return dropped_size(path) != size
        if checksum is None:
            is_newer = written is not None and status.st_mtime > written + _COPYING_SECONDS
            return is_newer and not is_image(path)
        return (written is None or status.st_mtime > written) and sha256([path]) != checksum
    except (OSError, InputError):
        return dropped_size(path) != size


def edited(sidecar: Path, record: Provenance) -> list[Path]:
    """List, quickly, the files of a result that are here and were changed, but for its sidecar."""
    with reading(sidecar):
        written = sidecar.stat().st_mtime
    paths = (sidecar.with_name(name) for name in record.outputs)
    return [p for p in paths if differs(p, record, written) and p.exists() and not is_dropped(p)]


def is_damaged(path: Path) -> bool:
    """Tell whether a changed file no longer opens, so that the change is no edit."""
    with suppress(InputError, OSError):
        if is_image(path):
            read_image(path)
        elif path.suffix == ".json":
            read_json(path)
        return not path.stat().st_size
    return True


def at_risk(paths: Iterable[Path], sidecar: Path, record: Provenance | None) -> list[Path]:
    """List those of a scan's files that may hold a user's work. Every byte is checked.

    Without the ``record`` in the ``sidecar``, or a place in it, that is any file with content.
    """

    def may_hold_work(path: Path) -> bool:
        if record and path == sidecar:
            return is_broken(path)
        if record and path.name in record.checksums:
            return differs(path, record)
        if record and path.name in record.outputs:
            return differs(path, record, sidecar.stat().st_mtime)
        return bool(path.lstat().st_size)

    with reading(sidecar):
        return list(filter(may_hold_work, paths))
