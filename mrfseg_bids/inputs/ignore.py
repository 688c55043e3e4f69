"""A dataset's ``.bidsignore``, read as the BIDS validator reads it: like git, in either case."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..files.text import read_text


def read_bidsignore(root: Path) -> Callable[[Path], bool]:
    """Return a function that tells whether the dataset at ``root`` wants a file ignored."""
    source = root / ".bidsignore"
    if not os.path.lexists(source):
        return lambda path: False
    from pathspec import GitIgnoreSpec

    rules = GitIgnoreSpec([])
    for line in read_text(source).lower().splitlines():
        with suppress(ValueError):  # git too passes over a line that is no pattern
            rules += GitIgnoreSpec.from_lines([line.strip()])

    def is_ignored(path: Path) -> bool:
        """Test each folder above the file too: nothing in an ignored one can be taken back."""
        inside = path.relative_to(root)
        names = [*(f"{folder.as_posix()}/" for folder in inside.parents[:-1]), inside.as_posix()]
        return any(rules.match_file(name.lower()) for name in names)

    return is_ignored
