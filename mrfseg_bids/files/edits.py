"""Keep a file that a user has changed, when a run needs its name."""

import itertools
import logging
import os
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from ..errors import writing
from .atomic import write_chunks
from .seals import is_broken, sealed

log = logging.getLogger(__name__)

#: Where such files go in an output folder. pybids and the BIDS validator skip ``sourcedata``.
EDITS = Path("sourcedata", "edits")


def _move(path: Path, place: Path) -> None:
    """Move a file. A relative link, such as git-annex makes, goes on leading to its content."""
    if path.is_symlink() and not (link := path.readlink()).is_absolute():
        content = os.path.normpath(path.parent.resolve() / link)
        place.symlink_to(os.path.relpath(content, place.parent.resolve()))
        path.unlink()
    else:
        shutil.move(path, place)


def _set_aside(paths: Sequence[Path], home: Path) -> Path:
    """Move files to a folder in ``home`` that bears today's date, and return it.

    Nothing there is replaced: if a name is taken, the folder gets a number too.
    """
    today = time.strftime("%Y-%m-%d")
    names = itertools.chain([today], (f"{today}_{n}" for n in itertools.count(2)))
    folders = (home / EDITS / name for name in names)
    folder = next(f for f in folders if not any(os.path.lexists(f / p.name) for p in paths))
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in filter(os.path.lexists, paths):  # another scan's job may have moved a page
            _move(path, folder / path.name)
    return folder


def keep(paths: Sequence[Path], home: Path, why: str = "changed since mrfseg wrote it") -> str:
    """Set files aside, and return a sentence that says where they are."""
    names = ", ".join(path.name for path in paths)
    return f"What was {why} is moved to {_set_aside(paths, home)}: {names}."


def write_sealed(path: Path, content: bytes, home: Path) -> None:
    """Seal content and write it, after setting aside a file of that name whose seal is broken."""
    if is_broken(path):
        log.warning("%s", keep([path], home))
    write_chunks(path, [sealed(content)])
