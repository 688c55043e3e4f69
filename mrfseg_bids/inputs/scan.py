"""What is to be segmented: the files of one scan, and what their names and sidecars claim."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..engine.contrasts import CONTRASTS
from ..engine.findings import Finding
from ..errors import UsageError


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
    """One or two files that hold one or two echoes, and findings on how they were chosen."""

    sources: tuple[Source, ...]
    findings: tuple[Finding, ...] = ()
    #: The channels that were asked for, in order. None at all means those that the files hold.
    contrasts: tuple[str, ...] = ()

    @classmethod
    def from_files(cls, contrasts: tuple[str, ...] = (), **files: str | Path | None) -> Self:
        """The scan of loose files, each under the ``argument`` of its contrast."""
        given = ((name, files.get(contrast.argument)) for name, contrast in CONTRASTS.items())
        paths = {name: Path(file).absolute() for name, file in given if file}
        if not paths:
            raise UsageError("Give a PD image, a T2 image or both.")
        return cls(
            tuple(Source(path, str(path), name) for name, path in paths.items()), (), contrasts
        )

    def __str__(self) -> str:
        return " and ".join(str(source.path) for source in self.sources)
