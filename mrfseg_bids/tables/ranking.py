"""Which scans to look at first, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.measures import Measure
from ..engine.grids.spread import robust_spread
from ..inputs.names import group_by
from .records import Scan

#: A robust z-score beyond this makes an outlier. Normal data pass it once in 2,000 times.
LIMIT = 3.5
#: Fewer scans than this have no median worth comparing with.
FEWEST = 5


@dataclass
class Row:
    """A scan's values by column, and for each column in which it is an outlier, a sentence."""

    scan: Scan
    values: dict[str, float | None]
    outliers: dict[str, str] = field(default_factory=dict)
    score: float = 0.0

    @property
    def reasons(self) -> list[str]:
        """Why the scan needs review, in sentences: its warnings, then its outlying figures."""
        return [*self.scan.warnings, *self.outliers.values()]

    @property
    def tags(self) -> list[str]:
        """The reasons and the notes, in a word or two each."""
        codes = [code.replace("_", " ") for code in dict.fromkeys(self.scan.codes)]
        others = {
            "earlier run": self.scan.outdated,
            "changed file": self.scan.changed,
            "redone": self.scan.redone,
            "outlier": self.outliers and not self.scan.warnings,
            "note": not all(finding.code for finding in self.scan.sidecar.findings),
        }
        return codes + [tag for tag, applies in others.items() if applies]


def rank(scans: Sequence[Scan], measures: Sequence[Measure]) -> list[Row]:
    """Order scans for review: those with warnings, then other outliers, the most extreme first."""
    rows = [Row(scan, {m.column: m.value(scan.sidecar) for m in measures}) for scan in scans]
    for peers in group_by(lambda row: row.scan.protocol, rows).values():
        for measure in measures:
            for row, score, sentence in _outliers(peers, measure):
                row.outliers[measure.column] = sentence
                row.score = max(row.score, score)
    return sorted(rows, key=lambda row: (not row.scan.warnings, -row.score))


def _outliers(peers: Sequence[Row], measure: Measure) -> Iterator[tuple[Row, float, str]]:
    rows = [
        row
        for row in peers
        if row.values[measure.column] is not None and not (measure.whole_brain and row.scan.partial)
    ]
    if len(rows) < FEWEST or measure.worry == "none":
        return
    values = np.array([row.values[measure.column] for row in rows], dtype=float)
    scaled = np.log(np.maximum(values, 1e-3)) if measure.relative else values
    offsets = scaled - np.median(scaled)
    spread = max(robust_spread(offsets), measure.least_spread)
    # The median and spread of a few scans are themselves uncertain.
    scores = offsets / (spread * (1 + 2 / len(rows)))
    median = measure.text(float(np.median(values)), units=True)
    for index in np.flatnonzero(np.abs(scores) > LIMIT):
        side = "low" if scores[index] < 0 else "high"
        if measure.worry in (side, "both"):
            name = f"{measure.title} volume" if measure.units == "ml" else measure.title
            value = measure.text(values[index], units=True)
            sentence = f"{name} is {side}: {value} against a median of {median}."
            yield rows[index], float(abs(scores[index])), sentence
