"""Where the outputs of a scan go, and what they are called."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Self

from ..core.spaces import TEMPLATE
from ..files.atomic import leftovers
from .inheritance import COPY
from .layout import scan_name, sidecars_in

#: Every name that a scan's outputs can have, without the entities of its stem.
_OWN = re.compile(
    r"(desc-brain_mask|label-[^_]+_probseg|desc-(preproc|biasfield|filled)_[^_]+)\.(nii\.gz|json)"
    r"|(desc-aseg_|seg-aparc_)?dseg\.(nii\.gz|json|tsv)|lesions\.(tsv|json)|report\.html"
    r"|from-[^_]+_to-[^_]+_mode-image_xfm\.(txt|nii\.gz|json)"
    rf"|space-{TEMPLATE}_(res-\d+_)?"
    r"(label-[^_]+_(desc-modulated_)?probseg|desc-preproc_[^_]+)\.(nii\.gz|json)"
    rf"|{COPY}_((desc|label|res|seg|space)-[^_]+_)+[^_]+\.json"
)


@dataclass(frozen=True)
class Target:
    """A folder of loose files, or with ``root`` and ``stem`` a place in a derivative dataset.

    ``space`` is one of ``SPACES`` for the files that lie in it.
    """

    folder: Path
    stem: str = ""
    root: Path | None = None
    space: str = ""

    @classmethod
    def in_dataset(cls, root: Path, folders: tuple[str, ...], stem: str) -> Self:
        return cls(root.joinpath(*folders, "anat"), stem, root)

    def in_space(self, space: str) -> Self:
        return replace(self, space=space)

    def _path(self, ending: str) -> Path:
        """In BIDS's order, ``chunk`` comes between ``space`` and ``res``."""
        head, _, chunk = self.stem.partition("_chunk-")
        template, _, res = self.space.partition(":")
        parts = head, template and f"space-{template}", chunk and f"chunk-{chunk}", res, ending
        return self.folder / "_".join(filter(None, parts))

    @property
    def subject(self) -> str:
        """The subject's folder name in a dataset."""
        return self.folder.relative_to(self.root or self.folder.parent).parts[0]

    @property
    def dseg(self) -> Path:
        return self._path("dseg.nii.gz")

    @property
    def sidecar(self) -> Path:
        """The provenance. It is written last, so it vouches for all other files."""
        return self._path("dseg.json")

    @property
    def table(self) -> Path:
        return self._path("dseg.tsv")

    @property
    def brain_mask(self) -> Path:
        return self._path("desc-brain_mask.nii.gz")

    @property
    def regions(self) -> Path:
        return self._path("desc-aseg_dseg.nii.gz")

    @property
    def regions_table(self) -> Path:
        return self._path("desc-aseg_dseg.tsv")

    @property
    def parcels(self) -> Path:
        return self._path("seg-aparc_dseg.nii.gz")

    @property
    def parcels_table(self) -> Path:
        return self._path("seg-aparc_dseg.tsv")

    @property
    def lesion_table(self) -> Path:
        return self._path("lesions.tsv")

    def transform(self, contrast: str, first: str) -> Path:
        return self._path(f"from-{contrast}_to-{first}_mode-image_xfm.txt")

    def warp(self, source: str, goal: str) -> Path:
        return self._path(f"from-{source}_to-{goal}_mode-image_xfm.nii.gz")

    def modulated(self, abbreviation: str) -> Path:
        return self._path(f"label-{abbreviation}_desc-modulated_probseg.nii.gz")

    def filled(self, contrast: str) -> Path:
        return self._path(f"desc-filled_{contrast}.nii.gz")

    def probseg(self, abbreviation: str) -> Path:
        return self._path(f"label-{abbreviation}_probseg.nii.gz")

    def preproc(self, contrast: str) -> Path:
        return self._path(f"desc-preproc_{contrast}.nii.gz")

    def biasfield(self, contrast: str) -> Path:
        return self._path(f"desc-biasfield_{contrast}.nii.gz")

    @property
    def report(self) -> Path:
        return self.root / f"{self.subject}.html" if self.root else self._path("report.html")

    def owns(self, name: str) -> bool:
        """Whether a file name in the folder is one that this scan's outputs can have."""
        parts = name.split("_")
        for entity in filter(None, self.stem.split("_")):
            if entity not in parts:
                return False
            parts.remove(entity)
        return bool(_OWN.fullmatch("_".join(parts)))

    def existing(self) -> list[Path]:
        """The files under such names, from whichever run."""
        return sorted(path for path in self.folder.glob("*") if self.owns(path.name))

    def unfinished(self) -> list[Path]:
        """The hidden files that a killed run left behind."""
        return [path for path, name in leftovers(self.folder).items() if self.owns(name)]


def shared_sidecars(targets: Iterable[Target]) -> Iterator[tuple[str, Path]]:
    """Each scan to which BIDS also applies another scan's sidecar, with that sidecar.

    That is so where one stem has all the entities of another. Earlier results count as well.
    """
    folders: dict[Path, set[str]] = defaultdict(set)
    for target in targets:
        folders[target.folder].add(target.stem)
    for folder, new in folders.items():
        old = set(map(scan_name, sidecars_in(folder)))
        for short, long in permutations(sorted(new | old), 2):
            if new & {short, long} and set(short.split("_")) < set(long.split("_")):
                yield long, Target(folder, short).sidecar


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
