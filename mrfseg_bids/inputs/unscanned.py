"""The subjects and sessions that have images, and yet give no scan."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..files.text import abridged
from .group import Group
from .names import Name
from .query import Request

#: Files with these endings only describe images. Any other may be one, as DICOM has no ending.
_DESCRIPTIONS = (".json", ".tsv", ".bval", ".bvec", ".txt", ".md")
_LISTED = 4


class Unscanned(NamedTuple):
    """A subject or a session, named like ``sub-01_ses-2``, and the ``reason`` why it has no scan.

    It is ``intended`` if the user's filter or ``.bidsignore`` removes its images.
    """

    name: str
    reason: str
    intended: bool

    def __str__(self) -> str:
        return f"{self.name}: no scan: {self.reason}"


def _images_in(home: Path) -> Iterator[Path]:
    """Yield what may be images in a folder and in the folders of its data types, ``anat`` first."""
    _, folders, files = next(os.walk(home), ("", [], []))
    for folder in sorted(folders, key=lambda name: (name != "anat", name)):
        if not folder.startswith(("ses-", ".")):
            for parent, _, names in os.walk(home / folder):
                yield from _images_among(Path(parent), names)
    yield from _images_among(home, files)


def _images_among(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / n for n in sorted(names) if n[0] != "." and not n.endswith(_DESCRIPTIONS)]


def find_unscanned(
    root: Path,
    request: Request,
    homes: Iterable[tuple[str, ...]],
    groups: Sequence[Group],
    useful: Collection[Name],
    is_ignored: Callable[[Path], bool],
) -> Iterator[Unscanned]:
    """Yield those of the ``homes``, the folders of subjects and sessions, that no group uses.

    ``useful`` are the images of the contrasts in use, whether the user has removed them or not.
    """
    used = {group.folders for group in groups}
    used |= {image.folders for group in groups for image in group.images}
    subjects = {folders[:1] for folders in used}
    removed = {image.folders for image in useful}
    filtered = {image.folders for image in useful if not is_ignored(image.path)}
    for folders in (one for one in homes if request.covers(one) and one not in used):
        name = "_".join(folders)
        if folders in removed:
            cause = "the filter" if folders in filtered else ".bidsignore"
            yield Unscanned(name, f"{cause} removes its images.", True)
        elif folders not in subjects and (paths := list(_images_in(root.joinpath(*folders)))):
            names = [path.relative_to(root.joinpath(*folders)).as_posix() for path in paths]
            reason = f"none of its files is named as a {request.kind} image in anat/"
            is_hidden = all(map(is_ignored, paths))
            yield Unscanned(name, f"{reason}; it has {abridged(names, _LISTED)}.", is_hidden)
