"""What is to be segmented: the files of one scan, and what their names and sidecars claim."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..errors import UsageError

PD, T2 = CONTRASTS = ("PDw", "T2w")


@dataclass(frozen=True)
class Source:
    """An image file.

    ``uri`` names it in the provenance. ``contrast`` is None where the name leaves it open.
    ``echo_times`` holds one time in seconds for each volume, or none.
    """

    path: Path
    uri: str
    contrast: str | None = None
    echo_times: tuple[float, ...] = ()


@dataclass(frozen=True)
class Scan:
    """One or two files that hold one or two echoes, and warnings about how they were chosen."""

    sources: tuple[Source, ...]
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_files(cls, pd: str | Path | None, t2: str | Path | None) -> Self:
        """The scan of loose files."""
        paths = {name: Path(file).absolute() for name, file in ((PD, pd), (T2, t2)) if file}
        if not paths:
            raise UsageError("Give a PD image, a T2 image or both.")
        return cls(tuple(Source(path, str(path), name) for name, path in paths.items()))

    def __str__(self) -> str:
        return " and ".join(str(source.path) for source in self.sources)
