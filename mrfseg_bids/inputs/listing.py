"""List the images in a dataset's folders, looking only at the subjects that were asked for."""

# The tests of Path raise if access is denied.
# ruff: noqa: PTH110, PTH112, PTH114

import logging
import os
from collections.abc import Iterator
from os.path import exists, isdir, islink
from pathlib import Path

from ..errors import NoMatchError
from .names import SUFFIXES, Name
from .query import Request

log = logging.getLogger(__name__)


def _entries(folder: Path, prefix: str = "") -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in entries if entry.name.startswith(prefix))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        log.warning("%s cannot be read: %s.", folder, error.strerror)
        return []


def list_sessions(root: Path, request: Request) -> Iterator[tuple[str, ...]]:
    """Yield the folder names of each subject and session that may hold an ``anat`` of use."""
    homes = {subject: root / subject for subject in request.subjects}
    if unknown := [s for s, home in homes.items() if "/" in s or not (isdir(home) or islink(home))]:
        raise NoMatchError(f"{root} has no subject {', '.join(unknown)}.")
    for subject in request.subjects or _entries(root, "sub-"):
        sessions = [(subject,), *((subject, name) for name in _entries(root / subject, "ses-"))]
        is_whole = request.borrowable or not exists(root / subject)
        yield from sessions if is_whole else filter(request.covers, sessions)


def _is_image(name: Name) -> bool:
    ends = (f"_{name.suffix}{name.ending}.nii{zipped}" for zipped in ("", ".gz"))
    return name.suffix in SUFFIXES and name.path.name.endswith(tuple(ends))


def list_images(anat: Path) -> list[Name]:
    """Return the magnitude images in an ``anat`` folder whose suffixes mrfseg reads."""
    names = (Name.of(anat / name) for name in _entries(anat) if name[0] != ".")
    images = filter(_is_image, names)
    return [image for image in images if image.label("part") not in ("phase", "real", "imag")]


def broken_link(anat: Path) -> Path | None:
    """Return ``anat`` or its parent if that is a link to nowhere, as without a container's bind."""
    return next((path for path in (anat.parent, anat) if islink(path) and not exists(path)), None)
