"""Files whose content DataLad, git-annex or Git LFS keeps elsewhere."""

import re
from contextlib import suppress
from pathlib import Path

from .text import POINTERS

#: The size in a key of git-annex, such as ``MD5E-s1234--…``, or in a pointer of Git LFS.
_SIZE = re.compile(r"(?:-s|\nsize )([0-9]+)(?:-|\n|$)")
_POINTER_BYTES = 1024


def _stand_in(path: Path) -> str | None:
    """Return the target of a link to nowhere, or the text of a pointer. Other files give None."""
    with suppress(OSError):
        if path.is_symlink() and not path.exists():
            return path.readlink().name
        if path.stat().st_size <= _POINTER_BYTES and (text := path.read_bytes()).startswith(
            POINTERS
        ):
            return text.decode(errors="replace")
    return None


def is_dropped(path: Path) -> bool:
    """Tell whether a file is there by name alone: as a link to nowhere, or as a pointer."""
    return _stand_in(path) is not None


def dropped_size(path: Path) -> int | None:
    """Return the bytes that a dropped file's content has, if its stand-in says so."""
    found = _SIZE.search(_stand_in(path) or "")
    return int(found[1]) if found else None
