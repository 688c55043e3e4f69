"""A dataset's ``.bidsignore``, read as the BIDS validator reads it: like git, in either case.

A pattern is matched one folder's name at a time, by ``fnmatch``, which never backtracks over a
star. As one regular expression for the whole path, a line with many stars can take hours.
"""

import fnmatch
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.text import SETTINGS_MB, read_text

#: The most characters of a pattern, which are those of the longest path.
_LONGEST = 4096
#: An escaped character, a set in brackets, or any other character.
_TOKEN = re.compile(r"\\.|\[[!^]?+\]?+(?:\\.|[^]\\])*+\]|.")


class _Rule(NamedTuple):
    """A line. It has an expression for each name in a path, or None for any number of folders."""

    names: list[re.Pattern | None]
    folders_only: bool
    ignores: bool

    def matches(self, parts: Sequence[str], is_folder: bool) -> bool:
        last = self.names[-1]
        if (self.folders_only and not is_folder) or (last and not last.match(parts[-1])):
            return False
        reached = {0}  # how many of the parts the names so far can account for
        for name in self.names:
            if name is None:
                reached = set(range(min(reached), len(parts) + 1))
            else:
                reached = {n + 1 for n in reached if n < len(parts) and name.match(parts[n])}
            if not reached:
                return False
        return len(parts) in reached


def _respelled(pattern: str) -> Iterator[str]:
    """Yield git's pattern in the spelling of ``fnmatch``, or raise ``ValueError`` if it is cut."""
    for token in (found[0] for found in _TOKEN.finditer(pattern)):
        if token in ("\\", "["):
            raise ValueError(pattern)
        if token.startswith("\\"):
            yield f"[{token[1]}]" if token[1] in "*?[" else token[1]
        else:
            yield re.sub(r"\\(.)", r"\1", re.sub(r"^\[\^", "[!", token))


def _name(pattern: str) -> re.Pattern | None:
    if len(pattern) > 1 and not pattern.strip("*"):
        return None
    return re.compile(fnmatch.translate("".join(_respelled(pattern))))


def _rule(line: str) -> _Rule | None:
    """Parse a line. Like git, pass over one that is no pattern."""
    pattern = line.removeprefix("!").removesuffix("/")
    if not pattern or line.startswith("#"):
        return None
    anchored = pattern.removeprefix("/") if "/" in pattern else f"**/{pattern}"
    try:
        names = [_name(name) for name in anchored.split("/")]
    except ValueError:
        return None
    if names[-1] is None:  # all that is inside a folder, but not the folder
        names.append(_name("*"))
    return _Rule(names, line.endswith("/"), not line.startswith("!"))


def _read_rules(source: Path) -> Iterator[_Rule]:
    lines = read_text(source, limit_mb=SETTINGS_MB).lower().split("\n")
    for number, line in enumerate(map(str.strip, lines), start=1):
        if len(line) > _LONGEST:
            raise InputError(
                f"{source}, line {number}, is over the limit of {_LONGEST} characters."
            )
        if rule := _rule(line):
            yield rule


def read_bidsignore(root: Path) -> Callable[[Path], bool]:
    """Return a function that tells whether the dataset at ``root`` wants a file ignored."""
    source = root / ".bidsignore"
    if not os.path.lexists(source):
        return lambda path: False
    last_first = list(_read_rules(source))[::-1]

    @cache
    def is_ignored(parts: tuple[str, ...], is_folder: bool) -> bool:
        """Test each folder above the file too: nothing in an ignored one can be taken back."""
        if len(parts) > 1 and is_ignored(parts[:-1], True):
            return True
        return next((rule.ignores for rule in last_first if rule.matches(parts, is_folder)), False)

    return lambda path: is_ignored(tuple(map(str.lower, path.relative_to(root).parts)), False)
