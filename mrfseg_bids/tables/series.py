"""The visits that were fitted together, and what changed from one to the next."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ..core.comparison import Comparison, Errors, Status
from ..core.findings import WARNING, Finding
from ..core.tissues import CSF
from ..derivatives.provenance import Visit as StoredVisit
from ..engine.longitudinal.types import OF_A_STEP
from ..files.text import abridged
from ..inputs.find import image_finder
from ..inputs.names import group_by
from ..inputs.times import LONGEST_GAP, Time
from ..quality.protocol import CHANGED
from ..quality.wording import join
from .lesions import Tally
from .records import Scan

log = logging.getLogger(__name__)

_OF_A_STEP = (CHANGED, *OF_A_STEP)
#: A warning names at most this many scans.
_NAMED = 10


@dataclass(frozen=True)
class Visit:
    """A scan of a series. ``time`` is on a scale of the subject's, if the visit has a date.

    ``stale`` says why the joint fit is out of date, if it is, and is the same for all its visits.
    """

    scan: Scan
    comparison: Comparison
    time: Time | None
    stale: tuple[str, ...] = ()

    @property
    def turn(self) -> int:
        """Its place in the order of the joint fit, from 0."""
        return self.comparison.visits.index(self.scan.name)

    @property
    def session(self) -> str | None:
        """Its session, such as ``ses-1``, if it has one."""
        label = self.scan.entities.get("ses")
        return label and f"ses-{label}"

    @property
    def title(self) -> str:
        """What a report calls it."""
        return self.session or self.scan.name

    def ml(self, abbreviation: str) -> float | None:
        """Return a class's volume in the part of the head that all visits cover."""
        return self.comparison.volumes.get(abbreviation)

    @property
    def brain_ml(self) -> float | None:
        """The compared volume of all the brain's classes but CSF, if each has one."""
        solid = [self.ml(t.abbreviation) for t in self.scan.tissues if t.label != CSF.label]
        return None if None in solid else sum(filter(None, solid), 0.0)

    @property
    def lesion_ml(self) -> float | None:
        """The compared volume of label 7, if that was looked for."""
        return self.ml(self.scan.lesion.abbreviation) if self.scan.lesion else None


@dataclass(frozen=True)
class Step:
    """Two visits of a ``series``."""

    before: Visit
    after: Visit
    series: list[Visit]

    @property
    def between(self) -> list[Visit]:
        """The two visits and any between, in the order of the fit, which later dates can upset."""
        low, high = sorted((self.before.turn, self.after.turn))
        return sorted((v for v in self.series if low <= v.turn <= high), key=lambda v: v.turn)

    @property
    def interval(self) -> Time | None:
        """The years from one visit to the other, if both are dated."""
        return self.before.time and self.after.time and self.after.time.since(self.before.time)

    @property
    def findings(self) -> list[Finding]:
        """The findings on both visits, and on the steps of the fit that lie between them."""
        first, *later = self.between
        lasting = (f for f in first.scan.sidecar.findings if f.code not in _OF_A_STEP)
        passed = (f for one in later for f in one.scan.sidecar.findings if f.code in _OF_A_STEP)
        return list(dict.fromkeys([*lasting, *passed, *later[-1].scan.sidecar.findings]))

    @property
    def errors(self) -> Errors | None:
        """The errors of the changes, unless the result is from a release that gave none."""
        first, *_, last = self.between
        return last.comparison.errors.get(first.scan.name)

    @property
    def warnings(self) -> list[str]:
        """Why the step is in doubt: its fit is out of date, or a finding warns of it."""
        found = (finding.message for finding in self.findings if finding.level == WARNING)
        return [*self.after.stale, *found]

    @property
    def codes(self) -> list[str]:
        """The codes of the findings, each once."""
        return list(dict.fromkeys(finding.code for finding in self.findings))

    @property
    def lesions(self) -> Mapping[Status, Tally]:
        """The later visit's lesions of each status that was looked for against this earlier one."""
        sought = None not in (self.before.lesion_ml, self.after.lesion_ml)
        is_next = self.after.comparison.before(self.after.scan.name) == self.before.scan.name
        return (self.after.scan.tallies or {}) if sought and is_next else {}


def _why_stale(
    fitted: Iterable[str], scans: Sequence[Scan], has_image: Callable[[str], bool]
) -> Iterator[str]:
    """Say what has become of a fit's visits. Each one's figures rest on all the others."""
    if failed := [scan.name for scan in scans if scan.outdated]:
        yield f"The latest run failed for {join(failed)}, so the change is from an earlier one."
    if removed := [s.name for s in scans if not all(map(has_image, s.sidecar.sources))]:
        yield f"The dataset no longer has the images of {join(removed)}, of this joint fit."
    if lost := [name for name in fitted if all(name != scan.name for scan in scans)]:
        yield f"The joint fit's result for {join(lost)} has gone, been damaged or been replaced."


def _stored_times(fit: Iterable[StoredVisit]) -> dict[str, Time]:
    """Return a fit's own dates, unless it believed a placeholder, as releases before 0.4 did."""
    times = {v.name: Time(v.years, v.rounding) for v in fit if v.years is not None}
    gaps = (later.years - earlier.years for earlier, later in pairwise(sorted(times.values())))
    return times if all(gap <= LONGEST_GAP for gap in gaps) else {}


def find_series(
    scans: Iterable[Scan], times: Mapping[str, Time], raw: Path | None = None
) -> list[list[Visit]]:
    """Group scans into the visits of each joint fit, in the order of time.

    ``times`` dates scans by name. Where a fit knew more of its dates, those are used. The visits
    are looked for in the dataset ``raw``, if that is given.
    """
    compared = ((s, c) for s in scans if (c := s.sidecar.comparison) and s.name in c.visits)
    fits = group_by(lambda pair: (tuple(pair[0].sidecar.visits), tuple(pair[1].visits)), compared)
    has_image = image_finder(raw) if raw and fits else lambda uri: True
    series, alone = [], []
    for (fit, names), members in fits.items():
        if len(members) == 1:
            alone.append(members[0][0].name)
            continue
        given = {name: times[name] for name in names if name in times}
        stored = {name: time for name, time in _stored_times(fit).items() if name in names}
        dates = max(given, stored, key=len)
        stale = tuple(_why_stale(names, [scan for scan, _ in members], has_image))
        series.append(_in_order([Visit(s, c, dates.get(s.name), stale) for s, c in members]))
    if raw and alone:
        message = "No change is given for %s, as no other result of the same joint fit is left."
        log.warning(message, abridged(alone, _NAMED))
    return series


def _in_order(visits: list[Visit]) -> list[Visit]:
    as_fitted = sorted(visits, key=lambda visit: visit.turn)
    if not is_dated(visits):
        return as_fitted
    return sorted(as_fitted, key=lambda visit: visit.time.years if visit.time else 0.0)


def is_dated(visits: Iterable[Visit]) -> bool:
    """Tell whether every visit has a date or an age."""
    return all(visit.time for visit in visits)


def steps(series: Iterable[list[Visit]]) -> list[Step]:
    """List the pairs of successive visits of each series."""
    return [Step(*pair, visits) for visits in series for pair in pairwise(visits)]
