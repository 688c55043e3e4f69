"""Where the outputs of a scan go, and which files there are its own."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Self

from ..core.contrasts import CONTRASTS
from ..core.spaces import SPACES
from ..errors import UsageError
from ..inputs.names import group_by
from ..stages.declaration import Output, session_label
from ..stages.registry import OUTPUTS
from ..stages.segmentation import REPORT, SIDECAR
from .inheritance import copy_for_pybids
from .layout import report_path, scan_name, sidecars_in


@dataclass(frozen=True)
class Target:
    """A folder, and the ``stem`` that begins a scan's names in it. Loose files have no ``root``."""

    folder: Path
    stem: str = ""
    root: Path | None = None

    @classmethod
    def loose(cls, folder: str | Path, prefix: str | None = None) -> Self:
        """Return the place of files outside a dataset, named as ``<prefix>_dseg.nii.gz``."""
        prefix = "" if prefix is None else str(prefix)  # a subject may be a number
        if prefix and not re.fullmatch(r"[^./\\\0][^/\\\0]*", prefix):
            raise UsageError(
                f"The prefix {prefix!r} must be the start of a file's name, with no slash in it "
                "and no dot first."
            )
        return cls(Path(folder).absolute(), prefix)

    @classmethod
    def in_dataset(cls, root: Path, folders: tuple[str, ...], stem: str) -> Self:
        """Return the place of a scan, given its folders, such as ``("sub-01", "ses-1")``."""
        return cls(root.joinpath(*folders, "anat"), stem, root)

    def name(self, output: Output, **keys: str) -> str:
        """Return the name of an output's file, with these values in the fields of its pattern."""
        keys = {"session": session_label(self.stem), "before": ""} | keys
        parts = output.pattern.format(**keys).replace(":", "_").split("_")
        head, _, chunk = self.stem.partition("_chunk-") if self.root else (self.stem, "", "")
        if chunk:  # in BIDS's order, it comes between space and res
            parts.insert(output.has("space"), f"chunk-{chunk}")
        return "_".join(filter(None, [head, *parts]))

    def path(self, output: Output, **keys: str) -> Path:
        """Return the path of the file that ``name`` names."""
        return self.folder / self.name(output, **keys)

    @property
    def subject(self) -> str:
        """The subject's folder name in a dataset."""
        return self.folder.relative_to(self.root or self.folder.parent).parts[0]

    @property
    def home(self) -> Path:
        """The output folder as the user gave it."""
        return self.root or self.folder

    @property
    def sidecar(self) -> Path:
        """The provenance. It is written last, so it vouches for all other files."""
        return self.path(SIDECAR)

    @property
    def report(self) -> Path:
        """The scan's own report, or in a dataset that of its subject."""
        return report_path(self.root, self.subject) if self.root else self.path(REPORT)

    def names(self, outputs: Iterable[Output], values: Mapping[str, Iterable[str]]) -> set[str]:
        """Return every name that outputs and their sidecars can have, given each field's values."""
        names = {self.name(output, **keys) for output in outputs for keys in output.each(values)}
        sidecars = {sidecar_name(name) for name in names if not name.endswith(".html")}
        return names | sidecars | {copy_for_pybids(name, self.stem) or name for name in sidecars}

    def owned(self, names: Collection[str]) -> set[str]:
        """Return those of some file names that any run may have given to this scan's outputs."""
        trained = {label for name in names for label in re.findall("label-([^_]+)_", name)}
        values = {"contrast": CONTRASTS, "first": CONTRASTS, "tissue": trained, "space": SPACES}
        values["before"] = {s for name in names for s in re.findall("from-(ses[^_]*)_", name)}
        return self.names(OUTPUTS if names else (), values).intersection(names)

    def existing(self) -> list[Path]:
        """List the scan's files in the folder, from whichever run."""
        names = [path.name for path in self.folder.glob("*")]
        return [self.folder / name for name in sorted(self.owned(names))]


def shared_sidecars(targets: Iterable[Target]) -> Iterator[tuple[str, Path]]:
    """Yield each scan to which BIDS also applies another scan's sidecar, with that sidecar.

    That is so where one stem has all the entities of another. Earlier results count as well.
    """
    for folder, own in group_by(lambda target: target.folder, targets).items():
        new, old = {target.stem for target in own}, set(map(scan_name, sidecars_in(folder)))
        for short, long in permutations(sorted(new | old), 2):
            if new & {short, long} and set(short.split("_")) < set(long.split("_")):
                yield long, Target(folder, short).sidecar


def sidecar_name(name: str) -> str:
    """Return the name of the JSON file that describes a file."""
    return name.removesuffix(".gz").rpartition(".")[0] + ".json"
