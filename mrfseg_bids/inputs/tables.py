"""Where a raw dataset keeps its tables of people, sessions and files, and how they are read."""

import logging
import re
from collections.abc import Collection, Sequence
from os.path import lexists
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..files.table import Line, column_key, split_table
from ..files.text import read_text

log = logging.getLogger(__name__)


class Kind(NamedTuple):
    """A table of BIDS, whose column ``key`` says what each row is about.

    It lies in as many of a scan's folders as ``depth`` says.
    """

    name: str
    key: str
    depth: int

    def path(self, root: Path, folders: Sequence[str]) -> Path:
        """Return the table for the scans in these folders of a subject and a session."""
        above = folders[: self.depth]
        return root.joinpath(*above, "_".join([*above, f"{self.name}.tsv"]))

    def about(self, cell: str) -> str:
        """Return what a cell of the key names: a subject, a session, or a file's bare name."""
        if self is SCANS:
            return re.split(r"[/\\]", cell)[-1].partition(".")[0]
        prefix = "sub-" if self is PARTICIPANTS else "ses-"
        return prefix + (cell[len(prefix) :] if cell.lower().startswith(prefix) else cell)


PARTICIPANTS = Kind("participants", "participant_id", 0)
SESSIONS = Kind("sessions", "session_id", 1)
SCANS = Kind("scans", "filename", 2)


class Table(NamedTuple):
    """A file's ``header`` as typed, and its ``rows`` by what they are about. A row may be short."""

    path: Path
    header: list[str]
    rows: dict[str, list[Line]]

    def column(self, key: str) -> int | None:
        """Return the index of the column that has this ``column_key``, if there is one."""
        return next((n for n, name in enumerate(self.header) if column_key(name) == key), None)


def cell(line: Line, index: int | None) -> str:
    """Return a row's cell, or '' if the row or its table lacks it."""
    return line.cells[index] if index is not None and index < len(line.cells) else ""


def read_table(
    kind: Kind, path: Path, loss: str, unique: Collection[str] = (), *, warn: bool = False
) -> Table:
    """Read a table. One that is absent has no rows, and nor has one that is unusable.

    The warning of that ends in the sentence ``loss``. The ``unique`` columns must not be repeated.
    """
    table = Table(path, [], {})
    try:
        if not lexists(path):
            return table
        if not (text := read_text(path, warn=warn)).strip() and kind is not PARTICIPANTS:
            return table
        needs = f"the column {kind.key}"
        header, lines = split_table(text, lambda keys: kind.key in keys, [kind.key, *unique], needs)
    except (InputError, ValueError) as error:
        cause = error if isinstance(error, InputError) else f"{path} is not read: {error}."
        log.warning("%s %s", cause, loss)
        return table
    table.header.extend(header)
    key = table.column(kind.key)
    for line in lines:
        table.rows.setdefault(kind.about(cell(line, key)), []).append(line)
    return table
