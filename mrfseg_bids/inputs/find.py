"""Find the scans of a raw dataset."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ..errors import InputError, NotBIDSError
from ..files.text import read_json
from . import notices
from .acquisitions import group_acquisitions
from .group import Group, Skipped
from .ignore import read_bidsignore
from .listing import broken_link, list_images, list_sessions
from .matching import match
from .numbered import settle_numbered
from .pairing import RAW_URI, check_separable, pair, uri
from .query import Queries, Request
from .scan import Scan
from .sidecars import Sidecars
from .unscanned import Unscanned, find_unscanned


def folder_names(key: str, labels: Iterable[str]) -> list[str]:
    """Return the sorted folder names, such as sub-01, of labels with or without their prefix."""
    return sorted({f"{key}-{label.rstrip('/').removeprefix(f'{key}-')}" for label in labels})


def image_finder(root: Path) -> Callable[[str], bool]:
    """Return a function that tells whether the dataset still offers the image with a BIDS URI.

    A link to content that is not here counts, and so does the same image in another compression.
    """
    is_ignored = read_bidsignore(root)

    def has_image(uri: str) -> bool:
        plain = uri.removeprefix(RAW_URI).removesuffix(".gz").lstrip("/")
        paths = (root / f"{plain}{end}" for end in (".gz", ""))
        return any(os.path.lexists(path) and not is_ignored(path) for path in paths)

    return has_image


class Dataset:
    """A raw BIDS dataset. ``validate`` checks its description, and the names of its scans.

    ``unscanned`` are the subjects and sessions in which the last search found images but no scan.
    """

    def __init__(self, root: str | Path, *, validate: bool = True) -> None:
        self.root = Path(os.path.realpath(root))
        self._validate = validate
        if not os.path.isdir(self.root):  # noqa: PTH112 (Path.is_dir raises if access is denied)
            raise NotBIDSError(f"{root} is not a BIDS dataset: there is no such folder.")
        if validate:
            self._check_description()
        self._is_ignored = read_bidsignore(self.root)
        self._sidecars = Sidecars(self.root, self._is_ignored)
        self.unscanned: list[Unscanned] = []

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

    def _unreachable(self, anats: dict[tuple[str, ...], Path]) -> Iterator[Group]:
        """Yield a scan that fails for each folder that is a link to nowhere."""
        for folders, anat in anats.items():
            if (link := broken_link(anat)) and not self._is_ignored(anat / "*"):
                problem = f"{link} is a link to {link.readlink()}, which cannot be reached."
                yield Group("_".join(folders), folders, {}, problem=problem)

    def find(
        self,
        subjects: Sequence[str] = (),
        sessions: Sequence[str] = (),
        queries: Queries | None = None,
        contrasts: tuple[str, ...] = (),
        *,
        advise: bool = True,
    ) -> list[Group]:
        """Group the images into scans, sorted by stem, or raise ``NoMatchError`` if none is left.

        No subject or session means all. Without ``contrasts`` the filter may name them.
        ``advise`` logs which other contrasts could be used.
        """
        queries = queries or Queries()
        folders = folder_names("sub", subjects), folder_names("ses", sessions)
        request = Request(*folders, queries, contrasts or queries.contrasts)
        queries.check(request.suffixes)
        anats = {f: self.root.joinpath(*f, "anat") for f in list_sessions(self.root, request)}
        images = [image for anat in anats.values() for image in list_images(anat)]
        hidden = {image for image in images if self._is_ignored(image.path)}
        visible = [image for image in images if image not in hidden]
        useful, spare = settle_numbered([i for i in images if i.suffix in request.suffixes], hidden)
        passed = queries.select(self.root, useful)
        acquisitions = group_acquisitions(useful, passed, hidden, self._sidecars)
        found = [*match(acquisitions, request), *self._unreachable(anats)]

        groups = sorted((one for one in found if isinstance(one, Group)), key=lambda g: g.stem)
        skipped = [one for one in found if isinstance(one, Skipped)]
        notices.log_omissions(hidden, set(spare) - hidden, skipped)
        self.unscanned = list(
            find_unscanned(self.root, request, anats, groups, useful, self._is_ignored)
        )
        if not groups:
            raise notices.nothing_found(self.root, request, visible, hidden, self.unscanned)
        notices.log_unscanned(request, self.unscanned)
        notices.log_unused(request, visible, groups, advise=advise)
        return groups

    def uris(self, group: Group) -> list[str]:
        """Return the BIDS URIs of a group's images."""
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
        scans = {
            one: pair(self.root, one.images, wanted, self._sidecars)
            for one, wanted in group.acquisitions.items()
        }
        check_separable(scans)
        sources = tuple(source for scan in scans.values() for source in scan.sources)
        findings = tuple(finding for scan in scans.values() for finding in scan.findings)
        return Scan(sources, group.findings + findings, group.contrasts)
