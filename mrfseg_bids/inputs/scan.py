"""What is to be segmented: the files of one scan, and what their names and sidecars claim."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..core.contrasts import CONTRASTS, ECHOES
from ..core.findings import Finding
from ..errors import UsageError
from .names import Name

#: How the name of the folder begins that holds, for one run, an image that was given in memory.
MEMORY_FOLDER = "mrfseg_memory_"
#: What people write for a scan without a contrast agent. BIDS's UNKNOWN is an agent without a name.
_NO_AGENT = re.compile(
    "(no(?!n.?ionic|t.?(known|specified))|pre|un.?(enh|contr)|nativ|plain|without|w/?o).*"
    "|un|nce|nc|n|na|0|false|-|",
    re.IGNORECASE,
)


def name_of(path: Path) -> str:
    """Return what to call a file: its path, or as ``memory:pd`` if it was given in memory."""
    return f"memory:{path.stem}" if path.parent.name.startswith(MEMORY_FOLDER) else str(path)


@dataclass(frozen=True)
class Source:
    """An image file.

    ``uri`` names it in the provenance. ``contrast`` is None where the name leaves it open.
    ``echo_times`` holds one time in seconds for each volume, or none. ``volumes`` holds the
    contrast of each volume, where the name of a 4D file defines them. ``scanner`` describes the
    machine that made it, as far as its sidecars do. ``agent`` is a contrast agent that they name.
    """

    path: Path
    uri: str
    contrast: str | None = None
    echo_times: tuple[float, ...] = ()
    volumes: tuple[str, ...] = ()
    scanner: str = ""
    agent: str = ""

    def __str__(self) -> str:
        return name_of(self.path)

    @property
    def agent_given(self) -> str:
        """The contrast agent that the file's name or else its sidecar tells of, or ''."""
        words = Name.of(self.path).label("ce") or self.agent
        return "" if _NO_AGENT.fullmatch(words) else words


@dataclass(frozen=True)
class Scan:
    """The files that hold one to four channels of a head, and findings on how they were chosen."""

    sources: tuple[Source, ...]
    findings: tuple[Finding, ...] = ()
    #: The channels that were asked for, in order. None at all means those that the files hold.
    contrasts: tuple[str, ...] = ()
    #: The user's mask of its lesions.
    lesion_mask: Path | None = None

    @classmethod
    def from_files(cls, contrasts: tuple[str, ...] = (), **files: str | Path | None) -> Self:
        """Return the scan of loose files, each given by its contrast's keyword, such as ``pd``."""
        given = ((name, files.get(contrast.argument)) for name, contrast in CONTRASTS.items())
        paths = {name: Path(file).absolute() for name, file in given if file}
        if not paths:
            raise UsageError(f"Give at least one image: {', '.join(CONTRASTS)}.")
        sources = (
            Source(path, name_of(path), name, volumes=Name.of(path).volumes)
            for name, path in _needed(paths, contrasts or tuple(paths)).items()
        )
        return cls(tuple(sources), (), contrasts)

    def __str__(self) -> str:
        return " and ".join(map(str, self.sources))


def _needed(paths: dict[str, Path], contrasts: tuple[str, ...]) -> dict[str, Path]:
    """Return the files that hold these contrasts. An echo without a file may be in the other's."""
    needed: set[str] = set()
    for name in contrasts:
        holders = ECHOES if name in ECHOES and name not in paths else (name,)
        if paths.keys().isdisjoint(holders):
            flag = CONTRASTS[name].flag
            raise UsageError(f"{name} is among the contrasts, but no such image is given ({flag}).")
        needed.update(holders)
    return {name: path for name, path in paths.items() if name in needed}
