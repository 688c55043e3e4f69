"""A dataset's ``.bidsignore``, read as the BIDS validator reads it: like git, in either case."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..files.text import read_text
from .names import Name


def ignored(root: Path, images: Sequence[Name]) -> set[Name]:
    """Those of a dataset's images that it wants ignored."""
    path = root / ".bidsignore"
    if not os.path.lexists(path):
        return set()
    from pathspec import GitIgnoreSpec

    rules = GitIgnoreSpec([])
    for line in read_text(path).lower().splitlines():
        with suppress(ValueError):  # git too passes over a line that is no pattern
            rules += GitIgnoreSpec.from_lines([line.strip()])

    def is_ignored(inside: Path) -> bool:
        """Nothing in an ignored folder can be taken back."""
        names = [f"{folder.as_posix()}/" for folder in inside.parents[:-1]] + [inside.as_posix()]
        return any(rules.match_file(name.lower()) for name in names)

    return {image for image in images if is_ignored(image.path.relative_to(root))}
