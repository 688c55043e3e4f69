"""The key: who each subject is, and where each series came from. It lies outside the dataset."""

import re
import secrets
from dataclasses import astuple, dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Self

from ..errors import InputError, writing
from ..files.atomic import encode_text, write_chunks
from ..files.table import as_text, format_tsv, read_rows
from ..files.text import read_text
from .decisions import LIMIT_MB
from .people import Patient

FORMAT = 1
_TITLE = "# The key of mrfseg-import. It identifies patients: do not share it, and do not edit it."
_STATE = re.compile(r"# format=(\d+) dataset=(\w+) subjects=(\d+)")
#: A subject's first known date is moved to a random one of so many days from this one.
_SHIFTED_TO, _DAYS = date(1905, 1, 1), 3650

_PATIENT = [one.name for one in fields(Patient)]
_COLUMNS = ["series", "subject", "session", *_PATIENT, "shift_days", "series_number"]
_COLUMNS += ["description", "source", "study_key", "series_key"]


@dataclass
class Entry:
    """A series with our number for it, or an unreadable file, which has no subject.

    ``source`` is one of its files, and ``study`` and ``key`` are its fingerprints.
    """

    series: int
    subject: str
    session: str
    patient: Patient
    number: str
    description: str
    source: str
    study: str
    key: str

    @property
    def check(self) -> str:
        """The start of its fingerprint, for the table."""
        return self.key[:5]


@dataclass
class Key:
    """The ``entries`` by fingerprint, and the days by which each subject's dates are shifted.

    ``dataset`` ties it to its dataset. ``subjects`` is the highest number that was ever given.
    """

    dataset: str = field(default_factory=lambda: f"x{secrets.token_hex(8)}")
    subjects: int = 0
    entries: dict[str, Entry] = field(default_factory=dict)
    shifts: dict[str, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a key, or raise ``InputError``."""
        text = read_text(path, limit_mb=LIMIT_MB)
        if not (state := _STATE.search(text[:1000])):
            raise InputError(f"{path} is not a key of mrfseg-import; name another with --key.")
        if int(state[1]) > FORMAT:
            raise InputError(f"{path} is of a later release of mrfseg; upgrade to read it.")
        key = cls(state[2], int(state[3]))
        try:
            for _, cells in read_rows(text, set(_COLUMNS).issubset, _COLUMNS, "all its columns"):
                row = {name: "" if cells[name] == "n/a" else cells[name] for name in _COLUMNS}
                patient = Patient(*(row[name] for name in _PATIENT))
                rest = (row[name] for name in _COLUMNS[-5:])
                entry = Entry(int(row["series"]), row["subject"], row["session"], patient, *rest)
                if not entry.key:
                    raise ValueError(f"the row of series {entry.series} is cut short")
                key.entries[entry.key] = entry
                if row["shift_days"]:
                    key.shifts[entry.subject] = int(row["shift_days"])
        except ValueError as error:
            raise InputError(f"The key {path} is damaged: {error}.") from None
        return key

    def draw_shifts(self) -> None:
        """Give a shift to each subject that has a date, and no shift yet."""
        for entry in self.entries.values():
            if entry.subject not in self.shifts and (moment := entry.patient.moment):
                days = (_SHIFTED_TO - moment.date()).days
                self.shifts[entry.subject] = days + secrets.randbelow(_DAYS)

    def write(self, path: Path) -> None:
        """Write the key atomically. A new one can be read by its owner alone."""
        rows = (
            [
                as_text(str(cell)) or None
                for cell in (one.series, one.subject, one.session, *astuple(one.patient))
            ]
            + [self.shifts.get(one.subject)]
            + [as_text(cell) or None for cell in (one.number, one.description, one.source)]
            + [one.study or None, one.key]
            for one in self.entries.values()
        )
        state = f"# format={FORMAT} dataset={self.dataset} subjects={self.subjects}"
        with writing(path):
            mode = path.stat().st_mode & 0o777 if path.exists() else 0o600
        write_chunks(path, [encode_text(f"{_TITLE}\n{state}\n{format_tsv(_COLUMNS, rows)}")], mode)
