"""BIDS file names.

pybids builds paths that drop ``run``, ``chunk`` and ``desc``, and reads ``run-01`` as ``run-1``, so
outputs could collide. Here a name keeps each label as it is spelled.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

from ..core.contrasts import CONTRASTS, ECHOES

T = TypeVar("T")

#: The suffixes that we read, and the contrast that each one claims. None is an echo of either.
SUFFIXES: dict[str, str | None] = {
    **{suffix: name for name, contrast in CONTRASTS.items() for suffix in contrast.suffixes},
    "PDT2": None,
    "MESE": None,
}
ECHO_SUFFIXES = tuple(suffix for suffix, name in SUFFIXES.items() if name in (None, *ECHOES))

_LABEL, _INDEX = "[a-zA-Z0-9+]+", "[0-9]+"
#: The entities of anatomical images, in the standard's order.
_ENTITIES = {
    **dict.fromkeys(("sub", "ses", "task", "acq", "ce", "rec", "dir"), _LABEL),
    **dict.fromkeys(("run", "echo"), _INDEX),
    "part": "mag|phase|real|imag",
    "chunk": _INDEX,
}
#: Entities that tell the files of one scan apart, or that outputs set themselves.
_NOT_OF_A_SCAN = ("echo", "part", "desc", "label")
#: A suffix and what a converter has put after it: heudiconv's count, or dcm2niix's echo.
_NUMBERED = re.compile(rf"(?<=_)({'|'.join(SUFFIXES)})((?:_e|[-_])?[0-9]{{1,3}})(?=\.)")


@dataclass(frozen=True)
class Name:
    """A file name in parts: ``pairs`` are its ``key-label`` parts, in the order given.

    ``ending`` is a converter's number after the suffix, such as ``1``, ``_1`` or ``_e1``. It stands
    for ``echo``.
    """

    path: Path
    pairs: tuple[str, ...]
    suffix: str
    ending: str = field(default="", compare=False)

    @classmethod
    def of(cls, path: Path) -> Self:
        """Split the name of a file, without checking it."""
        numbered = _NUMBERED.search(path.name)
        *pairs, last = path.name[: numbered.end(1) if numbered else None].split("_")
        return cls(path, tuple(pairs), last.partition(".")[0], numbered[2] if numbered else "")

    def label(self, key: str) -> str | None:
        """Return the label of an entity as it is spelled, or None if the name lacks the entity."""
        implied = self.ending.lstrip("-_e") if key == "echo" and self.ending else None
        return next((p.partition("-")[2] for p in self.pairs if key_of(p) == key), implied)

    def number(self, key: str) -> int | None:
        """Return the index of an entity such as ``run``, or None if it has no number."""
        label = self.label(key) or ""
        return int(label) if label.isdecimal() else None

    @property
    def contrast(self) -> str | None:
        """The contrast that an image's suffix claims, or None for an echo of either contrast."""
        return SUFFIXES[self.suffix]

    @property
    def is_echo(self) -> bool:
        """Whether the suffix is one that an echo of a double echo can have."""
        return self.suffix in ECHO_SUFFIXES

    @property
    def is_counted(self) -> bool:
        """Whether the ending is a bare number, which may count repeats as well as echoes."""
        return bool(self.ending) and "e" not in self.ending

    @property
    def volumes(self) -> tuple[str, ...]:
        """The contrasts of a 4D file's volumes, where BIDS defines them."""
        return ECHOES if self.suffix == "PDT2" else ()

    @property
    def folders(self) -> tuple[str, ...]:
        """The subject's folder above this image, and the session's if there is one."""
        parent = self.path.parent.parent
        has_session = parent.name.startswith("ses-")
        return (parent.parent.name, parent.name) if has_session else (parent.name,)

    @property
    def distinguishing(self) -> list[str]:
        """The pairs that tell this image's acquisition from others of its session, in order."""
        rank = {key: index for index, key in enumerate(_ENTITIES)}
        own = [p for p in self.pairs if key_of(p) not in ("sub", "ses", *_NOT_OF_A_SCAN)]
        return sorted(own, key=lambda p: rank.get(key_of(p), len(rank)))

    @property
    def stem(self) -> str:
        """The start of the output names of this image's scan. Echoes of one stem are one scan."""
        return "_".join([*self.folders, *self.distinguishing])

    @property
    def acquisition(self) -> tuple[str, str]:
        """What the images of one acquisition share: the stem, and but for echoes the suffix."""
        return self.stem, "" if self.is_echo else self.suffix

    def is_namesake(self, other: "Name") -> bool:
        """Tell whether two names differ at most in their endings and their extensions."""
        return (self.pairs, self.suffix) == (other.pairs, other.suffix)

    def in_bids(self) -> "Name":
        """Return the name with ``echo`` in place of its ending. No such file need exist."""
        if not self.ending:
            return self
        pairs = dict.fromkeys([*self.pairs, f"echo-{self.label('echo')}"])
        extension = self.path.name.partition(".")[2]
        return Name.of(self.path.with_name(f"{'_'.join(pairs)}_{self.suffix}.{extension}"))

    def flaw(self) -> str | None:
        """Return the reason why an image's name is not valid BIDS, or None if it is valid."""
        for pair in self.pairs:
            key, _, label = pair.partition("-")
            if key not in _ENTITIES or not re.fullmatch(_ENTITIES[key], label):
                return f"'{pair}' is not an entity of an anatomical image"
            if key == "dir" and self.suffix != "MESE":
                return f"'{pair}' is not an entity of a {self.suffix} image"
        if tuple(p for p in self.pairs if key_of(p) in ("sub", "ses")) != self.folders:
            return f"it lies in {'/'.join(self.folders)}"
        keys = [key_of(pair) for pair in self.pairs]
        if keys != [key for key in _ENTITIES if key in keys]:
            return "its entities are repeated or out of order"
        return None


def key_of(pair: str) -> str:
    """Return the key of a ``key-label`` pair."""
    return pair.partition("-")[0]


def natural(name: str) -> list[Any]:
    """Return a sort key under which run-2 comes before run-10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name))]


def group_by(key: Callable[[T], Any], items: Iterable[T]) -> dict[Any, list[T]]:
    """Return the items that share each value of ``key``, all in the order of their appearance."""
    groups: dict[Any, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
