"""Who is who. In doubt, two studies are of two people: a split can be mended, a merge misleads."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import cached_property
from itertools import combinations

#: DICOM's keywords for the first fields of a ``Patient``.
KEYWORDS = "PatientID PatientName PatientBirthDate PatientSex PatientAge"
#: What is typed, or left by an anonymiser, in place of an ID or a name.
_PLACEHOLDER = re.compile(
    r"(anon[a-z]*|unknown|unbekannt|none|null|na|no|noid|id|name|test|patient|subject|volunteer"
    r"|dummy|redacted|hidden|removed|deleted|deidentified|emergency|temp|x+)*|0+|9{4,}|1234(5(6(7(89?)?)?)?)?"
)
#: Dates before this one are placeholders.
_EARLIEST = date(1900, 1, 2)
#: And so are these, as dates of birth.
_NO_BIRTHS = {date(year, 1, 1) for year in (1901, 1970, 2000)}
_YEARS_IN = {"Y": 1, "M": 1 / 12, "W": 7 / 365.25, "D": 1 / 365.25}
#: Two ages that put a birth this many years apart are of two people.
_AGES_APART = 2


def parse_day(text: str) -> date | None:
    """Parse a date of DICOM, of ACR-NEMA or of ISO. A placeholder gives None."""
    with suppress(ValueError):
        day = date.fromisoformat(re.sub(r"\D", "", text)[:8])
        return day if day >= _EARLIEST else None
    return None


def parse_moment(day: str, clock: str) -> datetime | None:
    """Parse a date and a time of day, which is midnight if it is missing."""
    if not (known := parse_day(day)):
        return None
    with suppress(ValueError):
        return datetime.combine(known, time.fromisoformat(clock.replace(":", "")[:6]))
    return datetime.combine(known, time())


def parse_age(text: str) -> float | None:
    """Return the years in an age such as 051Y. An age of 0 years is a placeholder."""
    parts = re.fullmatch(r"(\d+(?:\.\d*)?) *([YMWD]?)", text.upper())
    return (float(parts[1]) * _YEARS_IN[parts[2] or "Y"] or None) if parts else None


def words_of(text: str) -> list[str]:
    """Return the runs of letters and of digits in a text, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"\d+|[^\W\d_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _says_nothing(text: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch("".join(words_of(text))))


def _is_short_for(words: list[str], others: list[str]) -> bool:
    """Tell whether a name is another in any order, without a middle name or with initials."""
    left = list(others)
    for word in sorted(words, key=len, reverse=True):
        is_initial = len(word) == 1 and word.isalpha()
        match = next((o for o in left if o == word or (is_initial and o.startswith(word))), None)
        if match is None:
            return False
        left.remove(match)
    return not left or (len(words) > 1 and all(map(str.isalpha, left)))


@dataclass(frozen=True)
class Patient:
    """What one study says of its patient, as it was typed, and the day on which it says so."""

    patient_id: str = ""
    name: str = ""
    birth_date: str = ""
    sex: str = ""
    age: str = ""
    study_date: str = ""
    study_time: str = ""

    @cached_property
    def moment(self) -> datetime | None:
        """When the study began."""
        return parse_moment(self.study_date, self.study_time)

    @cached_property
    def birthday(self) -> date | None:
        """The date of birth, unless the age belies it or it is an anonymiser's first of January."""
        given, born = parse_age(self.age), self._born
        is_belied = given and self._counted is not None and abs(self._counted - given) > _AGES_APART
        return born if born and (born.month, born.day) != (1, 1) and not is_belied else None

    @cached_property
    def years(self) -> float | None:
        """The age at the study: from the dates, or as it is given if they are in doubt."""
        given, counted = parse_age(self.age), self._counted
        return counted if counted and counted > 0 and (self.birthday or not given) else given

    @cached_property
    def _counted(self) -> float | None:
        born, moment = self._born, self.moment
        return (moment.date() - born).days / 365.25 if born and moment else None

    @cached_property
    def handle(self) -> str | None:
        """What all studies of this person share: the ID, or else the name and the date of birth."""
        if not _says_nothing(self.patient_id):
            return self.patient_id.upper()
        return self.namesake

    @cached_property
    def namesake(self) -> str | None:
        """The name and the date of birth in one spelling, if both are known."""
        return f"{sorted(self._words)} {self.birthday}" if self._words and self.birthday else None

    @cached_property
    def _born(self) -> date | None:
        day = parse_day(self.birth_date)
        return None if day in _NO_BIRTHS else day

    @cached_property
    def _words(self) -> list[str]:
        name = self.name.partition("=")[0] or self.name  # the same name in other scripts follows
        return [] if _says_nothing(name) else words_of(name)

    def _is_named_like(self, other: "Patient") -> bool:
        ours, theirs = self._words, other._words
        if any(map(str.isdigit, ours + theirs)):  # codes, in which each character counts
            return ours == theirs
        alike = _is_short_for(ours, theirs) or _is_short_for(theirs, ours)
        return bool(ours and theirs) and (alike or "".join(ours) == "".join(theirs))

    def _was_renamed(self, other: "Patient") -> bool:
        """Tell whether only the family name differs, as after a marriage, and not the birthday."""
        ours, theirs = (words_of(one.name.partition("^")[2])[:1] for one in (self, other))
        is_code = any(map(str.isdigit, self._words + other._words))
        is_known = bool(ours and self.birthday) and not is_code
        return is_known and (ours, self.birthday) == (theirs, other.birthday)

    def differs_from(self, other: "Patient") -> bool:
        """Tell whether anything says that two studies are of two people."""
        if self._born and other._born and self._born != other._born:
            return True
        if self.namesake and self.namesake == other.namesake:
            return False
        if {self.sex, other.sex} == {"M", "F"}:
            return True
        if self.years and other.years and self.moment and other.moment:
            passed = (other.moment - self.moment).days / 365.25
            if abs(other.years - self.years - passed) > _AGES_APART:
                return True
        is_named = self._words and other._words
        return bool(is_named) and not (self._is_named_like(other) or self._was_renamed(other))

    def is_like(self, other: "Patient") -> bool:
        """Tell whether anything but the ID says that two studies are of one person."""
        return self._is_named_like(other) or bool(self.birthday and self.birthday == other.birthday)


def is_shared(patients: Iterable[Patient]) -> bool:
    """Tell whether the studies under one ID are of several people."""
    return any(one.differs_from(other) for one, other in combinations(patients, 2))


def whose(patient: Patient, subjects: dict[str, list[Patient]], shared: bool) -> str | None:
    """Return the one subject that a study is of, among those with its ID, or None.

    Under an ID that is ``shared``, it is not enough that nothing differs.
    """
    fitting = [
        subject
        for subject, studies in subjects.items()
        if not any(map(patient.differs_from, studies))
        and (not shared or any(map(patient.is_like, studies)))
    ]
    return fitting[0] if len(fitting) == 1 else None
