"""Find the scans of a raw dataset, looking only at the subjects that were asked for."""

import logging
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ..engine.contrasts import CONTRASTS, ECHOES
from ..engine.findings import WARNING, Finding
from ..errors import InputError, NoMatchError, NotBIDSError
from ..files.text import read_json
from .acquisitions import Acquisition, contrasts_of, gather
from .ignore import ignored
from .matching import Group, Matches, Subject
from .names import ECHO_SUFFIXES, SUFFIXES, Name
from .pairing import pair, uri
from .query import Queries
from .scan import Scan
from .sidecars import Sidecars

log = logging.getLogger(__name__)

_ENDINGS = tuple(f"_{suffix}.nii{zipped}" for suffix in SUFFIXES for zipped in ("", ".gz"))
#: A message lists at most this many names.
_LISTED = 5


def _some(names: Collection[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(sorted(names)[:_LISTED]) + more


def _advice(images: Sequence[Name], before: Sequence[str]) -> str:
    """How to use the images that are no echoes, after the contrasts ``before``."""
    seen = {image.contrast for image in images if not image.is_echo}
    others = [name for name in CONTRASTS if name in seen]
    flag = " ".join(["--contrasts", *before, *others])
    return f"{' and '.join(others)} images, which `{flag}` would use" if others else ""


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

    def _images(self, subject: str, sessions: Sequence[str]) -> list[Name]:
        """A subject's magnitude images."""
        home = self.root / subject
        folders = [home / session / "anat" for session in sessions or ["", *_entries(home, "ses-")]]
        images = (
            Name.of(folder / name)
            for folder in folders
            for name in _entries(folder)
            if name.endswith(_ENDINGS) and not name.startswith(".")
        )
        return [image for image in images if image.label("part") not in ("phase", "real", "imag")]

    def _echoes(
        self, found: list[Acquisition], hidden: Collection[Name], queries: Queries
    ) -> Matches:
        """The scans when no contrasts are chosen: the echoes of each acquisition."""
        matches = Matches()
        for one in (one for one in found if one.images):
            if one.removed and not queries.asks_for_one_echo(one.images[0]):
                matches.skipped[one.name.stem] = min(one.removed)
                continue
            group = Group(one.name.stem, one.name.folders, dict.fromkeys(one.holds, one))
            matches.groups.append(
                self._noting_hidden(group, hidden) if len(one.holds) == 1 else group
            )
        return matches

    def _noting_hidden(self, lone: Group, hidden: Collection[Name]) -> Group:
        partners = [image for image in hidden if image.is_echo and image.stem == lone.stem]
        if len(contrasts_of([*lone.images, *partners], self._sidecars)) == 1:
            return lone
        names = _some([partner.path.name for partner in partners])
        message = f"The other echo is not used, as .bidsignore lists {names}."
        return replace(lone, findings=(Finding("echo_ignored", WARNING, message),))

    def _chosen(
        self,
        found: list[Acquisition],
        sessions: list[str],
        contrasts: tuple[str, ...],
        lent: list[str],
    ) -> Matches:
        matches = Matches()
        for _, own in groupby(
            sorted(found, key=lambda one: one.name.folders), lambda one: one.name.folders[0]
        ):
            more = Subject(list(own), contrasts, lent).match(sessions)
            matches.groups += more.groups
            matches.skipped |= more.skipped
        return matches

    def find(
        self,
        subjects: Sequence[str] = (),
        sessions: Sequence[str] = (),
        queries: Queries | None = None,
        contrasts: tuple[str, ...] = (),
    ) -> list[Group]:
        """Group the images into scans. No label means all, and no contrast the echoes."""
        queries = queries or Queries()
        contrasts = contrasts or queries.contrasts
        suffixes = {*(ECHO_SUFFIXES if set(contrasts or ECHOES) & set(ECHOES) else ()), *contrasts}
        for suffix in suffixes:
            queries.of(suffix)
        lent = [name for name in contrasts[1:] if queries.names_session(name)]
        asked_sessions = _folder_names("ses", sessions)
        listed = [] if lent else asked_sessions
        images = [i for subject in self._subjects(subjects) for i in self._images(subject, listed)]
        hidden = ignored(self.root, images)
        images = [image for image in images if image not in hidden]
        useful = [image for image in images if image.suffix in suffixes]
        found = gather(useful, passed := queries.select(self.root, useful), self._sidecars)
        if contrasts:
            matches = self._chosen(found, asked_sessions, contrasts, lent)
        else:
            matches = self._echoes(found, hidden, queries)
        groups = sorted(matches.groups, key=lambda group: group.stem)

        if hidden:
            log.info(".bidsignore hides %s.", _some([image.path.name for image in hidden]))
        for contrast in sorted(set(matches.skipped.values())):
            stems = _some([stem for stem, lost in matches.skipped.items() if lost == contrast])
            log.warning(
                "Skipped, as the filter removes the %s image: %s. To use the rest alone, "
                "name it with --contrasts.",
                contrast,
                stems,
            )
        kind = " + ".join(contrasts) or "PD/T2"
        asked = [*_folder_names("sub", subjects), *asked_sessions]
        if not groups:
            scope = "" if contrasts else f" ({', '.join(ECHO_SUFFIXES)})"
            scope += f" for {', '.join(asked)}" if asked else ""
            scope += " that passes the filter" if len(passed) < len(useful) else ""
            scope += " outside .bidsignore" if hidden else ""
            advice = "" if contrasts or useful else _advice(images, ())
            raise NoMatchError(
                f"{self.root} has no {kind} scan{scope}{advice and f', only {advice}'}."
            )
        for folder in sorted(set(asked).difference(*(group.folders for group in groups))):
            log.warning("No %s scan was found for %s.", kind, folder)
        if not contrasts and (
            advice := _advice(images, [n for n in ECHOES if any(n in g.parts for g in groups)])
        ):
            log.info("The dataset also has %s.", advice)
        return groups

    def uris(self, group: Group) -> list[str]:
        return [uri(self.root, image) for image in group.images]

    def scan(self, group: Group) -> Scan:
        """Pair a group's images, reading their sidecars, or raise ``InputError``."""
        if group.problem:
            raise InputError(group.problem)
        for image in group.images:
            if self._validate and (flaw := image.flaw()):
                raise InputError(
                    f"{image.path} is misnamed: {flaw}; rename it, or list it in .bidsignore "
                    "(--skip-bids-validation accepts any name)."
                )
        scans = [
            pair(
                self.root,
                one.images,
                [c for c in group.parts if group.parts[c] is one],
                self._sidecars,
            )
            for one in group.acquisitions
        ]
        sources = tuple(source for scan in scans for source in scan.sources)
        findings = tuple(finding for scan in scans for finding in scan.findings)
        return Scan(sources, group.findings + findings, group.contrasts)
