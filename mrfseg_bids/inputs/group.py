"""The outcomes of sorting a dataset's images into scans."""

from dataclasses import dataclass

from ..core.findings import Finding
from .acquisitions import Acquisition
from .names import Name


@dataclass(frozen=True)
class Group:
    """A scan by its file names alone, in the ``folders`` of its subject and its session.

    ``parts`` gives the acquisition of each contrast. ``contrasts`` is the user's choice, if any.
    ``problem`` says why the scan cannot be segmented.
    """

    stem: str
    folders: tuple[str, ...]
    parts: dict[str, Acquisition]
    contrasts: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    problem: str | None = None

    @property
    def acquisitions(self) -> dict[Acquisition, list[str]]:
        """The contrasts that are taken from each acquisition. The first one names the scan."""
        parts = self.parts
        return {one: [name for name in parts if parts[name] is one] for one in parts.values()}

    @property
    def images(self) -> list[Name]:
        """The images in use of all the scan's acquisitions."""
        return [image for acquisition in self.acquisitions for image in acquisition.images]


@dataclass(frozen=True)
class Skipped:
    """A scan that is left alone, because the filter removes its image of a contrast."""

    stem: str
    contrast: str
