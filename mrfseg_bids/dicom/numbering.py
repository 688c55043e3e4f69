"""Number the subjects, sessions and series that are new to the key, and obey the user's moves."""

import logging
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from ..errors import InputError
from ..files.text import abridged
from ..inputs.names import group_by
from .archive import Unreadable
from .decisions import Decision, label
from .index import Index
from .key import Entry, Key
from .people import Patient, is_shared, whose
from .series import Series, fingerprint
from .vocabulary import description

log = logging.getLogger(__name__)

#: A warning names so many subjects.
_LISTED = 10


def highest(labels: Iterable[str]) -> int:
    """Return the highest number among labels such as ``sub-007``, or 0."""
    return max((int(text[4:]) for text in labels if text[4:].isdecimal()), default=0)


def unreadable_key(one: Unreadable) -> str:
    """Return the fingerprint under which the key holds an unreadable file."""
    return fingerprint(one.location)


class _Register:
    """The subjects and sessions of a key, to which studies are added."""

    def __init__(self, key: Key) -> None:
        self._key = key
        self.places: dict[str, tuple[str, str]] = {}
        self._sessions: dict[str, set[str]] = {}
        self._by_handle: dict[str | None, dict[str, list[Patient]]] = {}
        for entry in key.entries.values():
            if entry.subject and entry.study not in self.places:
                self._record(entry.study, entry.patient, entry.subject, entry.session)

    def _record(self, study: str, patient: Patient, subject: str, session: str) -> None:
        self.places[study] = subject, session
        self._sessions.setdefault(subject, set()).add(session)
        if patient.handle:
            self._by_handle.setdefault(patient.handle, {}).setdefault(subject, []).append(patient)

    def next_session(self, subject: str) -> str:
        """Take the next number among a subject's sessions."""
        sessions = self._sessions.setdefault(subject, set())
        sessions.add(session := label("ses", highest(sessions) + 1))
        return session

    def add(self, studies: dict[str, Patient]) -> None:
        """Give each study, in order, its subject and session."""
        shared = {}
        for handle, patients in group_by(lambda one: one.handle, studies.values()).items():
            known = (one for some in self._by_handle.get(handle, {}).values() for one in some)
            shared[handle] = bool(handle) and is_shared([*known, *patients])
        for study, patient in studies.items():
            subject = whose(
                patient, self._by_handle.get(patient.handle, {}), shared[patient.handle]
            )
            if not subject:
                self._key.subjects += 1
                subject = label("sub", self._key.subjects)
            self._record(study, patient, subject, self.next_session(subject))


def _warn_of_doubts(key: Key, new: set[str]) -> None:
    """Name the new subjects that may be one person with another."""
    entries = [entry for entry in key.entries.values() if entry.subject]
    advice = "If two are one person, give them one subject in code/import.tsv."
    unknown = sorted({one.subject for one in entries if not one.patient.handle} & new)
    if unknown and len({entry.study for entry in entries}) > 1:
        message = "Nothing identifies the patients of %s, so each study is a subject. %s"
        log.warning(message, abridged(unknown, _LISTED), advice)
    told = set()
    for attribute, what in (("handle", "an ID"), ("namesake", "a name and a birth date")):
        alike: dict[str | None, set[str]] = {}
        for entry in entries:
            alike.setdefault(getattr(entry.patient, attribute), set()).add(entry.subject)
        for value, subjects in alike.items():
            names = abridged(sorted(subjects), _LISTED)
            if value and len(subjects) > 1 and subjects & new and names not in told:
                told.add(names)
                log.warning("%s share %s, but differ otherwise. %s", names, what, advice)


def _in_order(one: Series) -> tuple[datetime, bool, str, int, str]:
    return one.patient.moment or datetime.max, one.is_converted, one.study, one.number or 0, one.key


def number_all(key: Key, index: Index) -> None:
    """Add to the key all that is new in the index. Earlier studies get the lower numbers."""
    register = _Register(key)
    for one in index.series.values():
        if known := key.entries.get(one.key):
            register.places.setdefault(one.study, (known.subject, known.session))
    new = sorted(
        (one for one in index.series.values() if one.key not in key.entries), key=_in_order
    )
    studies = {one.study: one.patient for one in new if one.study not in register.places}
    register.add(studies)
    last = max((entry.series for entry in key.entries.values()), default=0)
    for one in sorted(new, key=lambda one: register.places[one.study]):
        last += 1
        about = str(one.number or ""), description(one.fields), "/".join(index.sources[one.key])
        place = register.places[one.study]
        key.entries[one.key] = Entry(last, *place, one.patient, *about, one.study, one.key)
    for file in sorted(index.unreadable):
        if (name := unreadable_key(file)) not in key.entries:
            last += 1
            key.entries[name] = Entry(
                last, "", "", Patient(), "", "", "/".join(file.location), "", name
            )
    _warn_of_doubts(key, {register.places[study][0] for study in studies})


def find_moves(key: Key, rows: dict[int, Decision], table: Path) -> dict[int, tuple[str, str]]:
    """Return by series the subject and session to which the table moves it, or raise an error.

    An edit of one row moves its whole study. With only another subject, it gets a new session.
    """
    register = _Register(key)
    moves: dict[int, tuple[str, str]] = {}
    placed = (entry for entry in key.entries.values() if entry.subject)
    for entries in group_by(
        lambda entry: (entry.subject, entry.session, entry.study), placed
    ).values():
        subject, session = entries[0].subject, entries[0].session
        own = [rows[entry.series] for entry in entries if entry.series in rows]
        subjects = {row.subject for row in own} - {subject, ""}
        sessions = {row.session for row in own} - {session, ""}
        if len(subjects) > 1 or len(sessions) > 1:
            numbers = abridged([str(row.series) for row in own], _LISTED)
            raise InputError(f"{table} moves one study, of series {numbers}, to several places.")
        if subjects or sessions:
            subject = min(subjects, default=subject)
            session = min(sessions) if sessions else register.next_session(subject)
            moves |= {entry.series: (subject, session) for entry in entries}
    return moves
