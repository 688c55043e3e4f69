"""``code/import.tsv``: what became of each series and why. The user may edit it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path

from ..core.contrasts import CONTRASTS, ECHOES
from ..errors import InputError
from ..files.table import MISSING, Row, column_key, format_tsv, split_table
from ..files.text import read_text
from ..inputs.names import Name
from .naming import AGENT

TABLE = Path("code/import.tsv")
SKIP, FAILED, AUTO = "skip", "failed", "auto"
#: How the reason begins in a row that the user has decided.
EDITED = "edited"
#: The most megabytes of the table and of the key, which both grow with the archive.
LIMIT_MB = 2000

_SPELLINGS = {
    **{name.lower().removesuffix("w") + end: name for name in CONTRASTS for end in ("", "w")},
    **dict.fromkeys(("pdt2", "pdwt2w", "t2wpdw", "t2pd"), "+".join(ECHOES)),
    **dict.fromkeys(("skip", "skipped", "no", "exclude", "ignore", "leftout", "omit"), SKIP),
    FAILED: FAILED,
    AUTO: AUTO,
}
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "1"), "yes"),
    **dict.fromkeys(("no", "n", "false", "0"), "no"),
}
_NEEDED = ("series", "subject", "session", "becomes")
_DIGITS = {"sub": 3, "ses": 2}


def label(key: str, number: int) -> str:
    """Return the name of the folder of a numbered subject (``sub``) or session (``ses``)."""
    return f"{key}-{number:0{_DIGITS[key]}d}"


def parse_label(key: str, text: str) -> str:
    """Return the folder's name for a typed subject or session, "" for none, or raise ValueError."""
    if text.lower() in MISSING:
        return ""
    if not (parts := re.fullmatch(rf"(?i:{key}-)?([A-Za-z0-9]+)", text)):
        raise ValueError(f"a label is written as {label(key, 1)}, in letters and digits")
    return label(key, int(parts[1])) if parts[1].isdecimal() else f"{key}-{parts[1]}"


@dataclass
class Decision:
    """A row. ``series`` is its number in the key, and ``images`` counts the frames in the archive.

    ``output`` has the names of its images, with spaces between. ``check`` is the start of the
    series' fingerprint, which betrays a row of another archive. ``notes`` are the user's columns.
    """

    series: int
    subject: str = ""
    session: str = ""
    becomes: str = AUTO
    agent: str = ""
    reason: str = ""
    description: str = ""
    series_number: str = ""
    images: str = ""
    slices: str = ""
    tr_ms: str = ""
    te_ms: str = ""
    ti_ms: str = ""
    flip_deg: str = ""
    output: str = ""
    check: str = ""
    notes: Row = field(default_factory=dict)

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The contrasts that it is to become."""
        return () if self.becomes in (SKIP, FAILED, AUTO) else tuple(self.becomes.split("+"))

    @property
    def names(self) -> list[Name]:
        """The names of the images that it became."""
        return [Name.of(Path(name)) for name in self.output.split()]

    @property
    def has_failed(self) -> bool:
        """Whether it could not be imported, and is not to be skipped."""
        is_edit = self.reason.startswith(f"{EDITED}, but {FAILED}")
        return self.becomes == FAILED or (is_edit and bool(self.contrasts))

    @property
    def is_met(self) -> bool:
        """Whether ``output`` has the contrasts and the agent that the row asks for."""
        marks = {"yes" if AGENT in name.pairs else "no" for name in self.names}
        became = tuple(name.suffix for name in self.names)
        return became == self.contrasts and (not self.agent or marks <= {self.agent})

    @property
    def is_edited(self) -> bool:
        """Whether the user has said what it becomes, now or before an earlier run."""
        is_theirs = self.reason.startswith(EDITED) or not self.is_met
        return is_theirs and self.becomes not in (FAILED, AUTO)


COLUMNS = [one.name for one in fields(Decision)][:-1]


def _parse(cells: Row, notes: Row) -> Decision:
    own = {key: "" if cells.get(key, "n/a") == "n/a" else cells[key] for key in COLUMNS[1:]}
    if not (number := re.fullmatch(r"(\d+)([.,]0*)?", cells.get("series", ""))):
        raise ValueError("its series is no number")
    row = Decision(int(number[1]), notes=notes, **own)
    row.subject, row.session = parse_label("sub", row.subject), parse_label("ses", row.session)
    typed = re.sub(r"[\W_]", "", row.becomes.lower())
    row.becomes = SKIP if row.becomes.lower() in MISSING else _SPELLINGS.get(typed, "")
    if not row.becomes:
        choices = ", ".join(("+".join(ECHOES), *CONTRASTS, SKIP))
        raise ValueError(f"a series becomes {choices} or {AUTO}")
    if row.agent.lower() not in (*_YES_OR_NO, *MISSING):
        raise ValueError("agent is yes or no")
    row.agent = _YES_OR_NO.get(row.agent.lower(), "")
    return row


def read_decisions(path: Path) -> dict[int, Decision]:
    """Read the table by series, as any spreadsheet saves it, or raise ``InputError``."""
    text = read_text(path, limit_mb=LIMIT_MB) if path.exists() else ""
    rows: dict[int, Decision] = {}
    if not text.strip():
        return rows
    try:
        needs = (*_NEEDED, "output", "check")
        header, lines = split_table(text, set(needs).issubset, COLUMNS, ", ".join(needs))
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    keys = list(map(column_key, header))
    for number, cells in lines:
        notes = {h: c for h, k, c in zip(header, keys, cells, strict=False) if k not in COLUMNS}
        try:
            if len(cells) <= max(map(keys.index, _NEEDED)):
                raise ValueError("it has too few cells")
            row = _parse(dict(zip(keys, cells, strict=False)), notes)
            if rows.setdefault(row.series, row) is not row:
                raise ValueError(f"series {row.series} has a row already")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
    return rows


def format_decisions(rows: Iterable[Decision]) -> str:
    """Return the text of the table, in the order of the series."""
    ordered = sorted(rows, key=lambda row: row.series)
    notes = list(dict.fromkeys(name for row in ordered for name in row.notes if name))
    cells = (
        [*(getattr(row, name) for name in COLUMNS), *map(row.notes.get, notes)] for row in ordered
    )
    return format_tsv([*COLUMNS, *notes], ([cell or None for cell in line] for line in cells))
