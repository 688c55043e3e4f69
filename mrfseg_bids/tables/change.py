"""The volumes that are followed over visits, and the columns of group_change.tsv."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..core.comparison import ENLARGING, RESOLVED, SHRINKING, STATUSES, Errors, Status
from ..core.tissues import BRAIN
from ..derivatives.layout import subject_of
from ..stages.regions import column_stem
from .columns import Column
from .series import Step, Visit


@dataclass(frozen=True)
class Followed:
    """A volume, in the part of the head that all visits cover. Its columns begin with ``stem``."""

    stem: str
    title: str
    ml: Callable[[Visit], float | None]
    among: Callable[[Errors], float | None]

    def change(self, step: Step) -> float | None:
        """Return the later volume less the earlier, in ml."""
        before, after = self.ml(step.before), self.ml(step.after)
        return None if before is None or after is None else round(after - before, 3)

    def percent(self, step: Step) -> float | None:
        """Return the change in per cent of the earlier volume."""
        return self.in_percent(self.change(step), step)

    def error(self, step: Step) -> float | None:
        """Return half of the change's 95 % interval, in ml."""
        return self.among(step.errors) if step.errors and self.change(step) is not None else None

    def in_percent(self, ml: float | None, step: Step) -> float | None:
        """Express some ml in per cent of the earlier volume."""
        before = self.ml(step.before)
        return 100 * ml / before if before and ml is not None else None

    def in_words(self, step: Step) -> tuple[str, str, str]:
        """Word the change in ml, in per cent, and against its error. What is unknown is ''."""
        change, error = self.change(step), self.error(step)
        if change is None or error is None:
            verdict = ""
        elif abs(change) <= error:
            verdict = "within its error"
        else:
            verdict = f"a {'gain' if change > 0 else 'loss'} beyond its error"
        percent = _with_error(self.percent(step), self.in_percent(error, step), "%", 2)
        return _with_error(change, error, "ml", 1), percent, verdict


def _with_error(value: float | None, error: float | None, unit: str, decimals: int) -> str:
    """Format a figure to the first digit of its error, or the second if the first is 1 or 2."""
    if value is None:
        return ""
    if not error:
        return f"{value:+z.{decimals}f} {unit}"
    place = -math.floor(math.log10(error / 3))
    value, error = round(value, place), round(error, place)
    return f"{value:+z.{max(place, 0)}f} \N{PLUS-MINUS SIGN} {error:.{max(place, 0)}f} {unit}"


def _per_year(change: float | None, step: Step) -> float | None:
    time = step.interval
    return change / time.years if time and time.gives_rates and change is not None else None


def _class(stem: str, abbreviation: str) -> Followed:
    return Followed(
        stem,
        abbreviation,
        lambda visit: visit.ml(abbreviation),
        lambda errors: errors.volumes.get(abbreviation),
    )


def _region(name: str) -> Followed:
    return Followed(
        column_stem("region", name),
        name,
        lambda visit: visit.comparison.regions.get(name),
        lambda errors: errors.regions.get(name),
    )


def followed_tissues(visits: Sequence[Visit]) -> list[Followed]:
    """List the volumes to follow: the tissues, the brain, the lesions and any trained class."""
    trained = {
        tissue.abbreviation
        for visit in visits
        for tissue in visit.scan.tissues
        if tissue.is_extra and tissue is not visit.scan.lesion
    }
    lesion = next((v.scan.lesion.abbreviation for v in visits if v.scan.lesion), "")
    return [
        *(_class(tissue.abbreviation.lower(), tissue.abbreviation) for tissue in BRAIN),
        Followed("brain", "Brain", lambda visit: visit.brain_ml, lambda errors: errors.brain),
        Followed(
            "lesion",
            "Lesions",
            lambda visit: visit.lesion_ml,
            lambda errors: errors.volumes.get(lesion),
        ),
        *(_class(f"class_{abbreviation}", abbreviation) for abbreviation in sorted(trained)),
    ]


def _volume_columns(volume: Followed) -> Iterator[Column]:
    stem, change = volume.stem, f"{volume.title}: the later volume less the earlier"
    yield Column(
        f"{stem}_before_ml",
        f"{volume.title}: the earlier volume, in the part of the head that all visits cover",
        lambda step: volume.ml(step.before),
        "mL",
    )
    yield Column(f"{stem}_change_ml", change, volume.change, "mL")
    yield Column(f"{stem}_change_percent", f"{change}, over the earlier", volume.percent, "%")
    yield Column(
        f"{stem}_change_percent_error",
        f"{volume.title}: half the width of the 95 % interval of the change in per cent",
        lambda step: volume.in_percent(volume.error(step), step),
        "%",
    )
    yield Column(
        f"{stem}_ml_per_year",
        f"{change}, over the years",
        lambda step: _per_year(volume.change(step), step),
        "mL/year",
    )
    yield Column(
        f"{stem}_percent_per_year",
        f"{change}, over the earlier and over the years",
        lambda step: _per_year(volume.percent(step), step),
        "%/year",
    )


def _status_columns(status: Status) -> Iterator[Column]:
    def figure(name: str) -> Callable[[Step], float | None]:
        return lambda step: getattr(step.lesions.get(status), name, None)

    stem, them = f"{status}_lesion", f"the {status} lesions"
    meaning = f"The number of {them}, as rows of the later visit's lesions.tsv"
    yield Column(f"{stem}_count", meaning, figure("number"))
    when = "earlier" if status == RESOLVED else "later"
    yield Column(f"{stem}_ml", f"The volume of {them} at the {when} visit", figure("ml"), "mL")
    if status in (ENLARGING, SHRINKING):
        meaning = f"The change of volume of {them} since the earlier visit"
        yield Column(f"{stem}_change_ml", meaning, figure("change_ml"), "mL")


def _verdict(step: Step) -> str | None:
    verdicts = {step.before.scan.verdict, step.after.scan.verdict}
    return "fail" if "fail" in verdicts else "pass" if verdicts == {"pass"} else None


_PAIR = (
    Column("participant_id", "The subject", lambda s: subject_of(s.after.scan.name)),
    Column("session_before", "The session of the earlier visit", lambda s: s.before.session),
    Column("session_after", "The session of the later visit", lambda s: s.after.session),
    Column("scan_before", "The earlier scan in group_volumes.tsv", lambda s: s.before.scan.name),
    Column("scan_after", "The later scan in group_volumes.tsv", lambda s: s.after.scan.name),
    Column(
        "interval_years",
        "The time between the visits, from the dates or ages in scans.tsv or sessions.tsv",
        lambda s: s.interval and s.interval.years,
        "year",
    ),
    Column(
        "interval_years_error",
        "The most that rounding of the dates or ages can have changed the interval",
        lambda s: s.interval and s.interval.rounding,
        "year",
    ),
    Column(
        "covered_share",
        "The share of the brain that all visits cover: the smaller of the two visits'",
        lambda s: min(s.before.comparison.covered, s.after.comparison.covered),
    ),
)
_REVIEW = (
    Column(
        "needs_review",
        "TRUE if either visit has a warning, or their joint fit is out of date",
        lambda s: bool(s.warnings),
    ),
    Column(
        "flags", "Codes of both visits' flags, separated by commas", lambda s: ",".join(s.codes)
    ),
    Column("reasons", "Why the pair needs review", lambda s: " ".join(s.warnings)),
    Column(
        "corrected",
        "TRUE if either visit's result holds a user's edits",
        lambda s: s.before.scan.sidecar.corrected or s.after.scan.sidecar.corrected,
    ),
    Column(
        "verdict",
        "From group_review.tsv: fail if either visit failed, and pass if both passed",
        _verdict,
    ),
)


def change_columns(visits: Sequence[Visit]) -> list[Column]:
    """List the columns of group_change.tsv, whose rows are steps between these visits."""
    regions = dict.fromkeys(name for visit in visits for name in visit.comparison.regions)
    return [
        *_PAIR,
        *(column for volume in followed_tissues(visits) for column in _volume_columns(volume)),
        *(column for status in STATUSES for column in _status_columns(status)),
        *(column for name in regions for column in _volume_columns(_region(name))),
        *_REVIEW,
    ]
