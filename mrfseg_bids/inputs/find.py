"""Find the scans of a raw dataset, looking only at the subjects that were asked for."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, NoMatchError, NotBIDSError
from ..files.text import read_json
from .names import SUFFIXES, Name
from .pairing import pair, uri
from .query import Queries, select
from .scan import Scan
from .sidecars import Sidecars

log = logging.getLogger(__name__)

_ENDINGS = tuple(f"_{suffix}.nii{zipped}" for suffix in SUFFIXES for zipped in ("", ".gz"))


@dataclass(frozen=True)
class Group:
    """The images of one stem. ``folders`` are their subject's and their session's."""

    stem: str
    folders: tuple[str, ...]
    images: list[Name]


def _folder_names(key: str, labels: Iterable[str]) -> list[str]:
    """Labels, with or without their prefix, as folder names."""
    return sorted({f"{key}-{label.rstrip('/').removeprefix(f'{key}-')}" for label in labels})


def _entries(folder: Path, prefix: str = "") -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in entries if entry.name.startswith(prefix))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        log.warning("%s cannot be read: %s.", folder, error.strerror)
        return []


class Dataset:
    """A raw BIDS dataset. ``validate`` checks its description, and the names of its scans."""

    def __init__(self, root: str | Path, *, validate: bool = True) -> None:
        self.root = Path(os.path.realpath(root))
        self._validate = validate
        self._sidecars = Sidecars(self.root)
        if not os.path.isdir(self.root):  # noqa: PTH112 (Path.is_dir raises if access is denied)
            raise NotBIDSError(f"{root} is not a BIDS dataset: there is no such folder.")
        if validate:
            self._check_description()

    def _check_description(self) -> None:
        path = self.root / "dataset_description.json"
        try:
            description = read_json(path)
            for field in ("Name", "BIDSVersion"):
                if field not in description:
                    raise InputError(f"{path} lacks {field}.")
        except InputError as error:
            raise NotBIDSError(
                f"{self.root} is not a BIDS dataset: {str(error).rstrip('.')} "
                "(--skip-bids-validation runs it anyway)."
            ) from None

    def _subjects(self, labels: Sequence[str]) -> list[str]:
        subjects = _folder_names("sub", labels)
        if unknown := [s for s in subjects if "/" in s or not (self.root / s).is_dir()]:
            raise NoMatchError(f"{self.root} has no subject {', '.join(unknown)}.")
        return subjects or _entries(self.root, "sub-")

    def _images(self, subject: str, sessions: Sequence[str]) -> list[Path]:
        home = self.root / subject
        folders = [home / session / "anat" for session in sessions or ["", *_entries(home, "ses-")]]
        return [
            folder / name
            for folder in folders
            for name in _entries(folder)
            if name.endswith(_ENDINGS) and not name.startswith(".")
        ]

    def find(
        self,
        subjects: Sequence[str] = (),
        sessions: Sequence[str] = (),
        queries: Queries | None = None,
        contrasts: tuple[str, ...] = (),
    ) -> list[Group]:
        """Group the images into scans by their names alone. No label means all."""
        if contrasts:
            raise NotImplementedError("--contrasts")
        asked_sessions = _folder_names("ses", sessions)
        paths = [p for s in self._subjects(subjects) for p in self._images(s, asked_sessions)]
        stems = defaultdict(list)
        for image in map(Name.of, select(self.root, paths, queries)):
            stems[image.stem].append(image)
        groups = [Group(stem, images[0].folders, images) for stem, images in sorted(stems.items())]

        asked = [*_folder_names("sub", subjects), *asked_sessions]
        if not groups:
            scope = f" for {', '.join(asked)}" if asked else ""
            scope += " that passes the filter" if queries else ""
            raise NoMatchError(f"{self.root} has no PD/T2 scan ({', '.join(SUFFIXES)}){scope}.")
        for folder in sorted(set(asked).difference(*(group.folders for group in groups))):
            log.warning("No PD/T2 scan was found for %s.", folder)
        return groups

    def uris(self, group: Group) -> list[str]:
        return [uri(self.root, image) for image in group.images]

    def scan(self, group: Group) -> Scan:
        """Pair a group's images, reading their sidecars, or raise ``InputError``."""
        for image in group.images:
            if self._validate and (flaw := image.flaw()):
                raise InputError(
                    f"{image.path} is misnamed: {flaw} (--skip-bids-validation runs it anyway)."
                )
        return pair(self.root, group.images, self._sidecars)
