"""The plots of each measure over the group, which stay small however many scans there are."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...core.measures import Measure
from ...tables.ranking import Row
from ..figures import charts

#: Up to this many scans each get a mark. More get a histogram, and marks for the most extreme.
_EACH = 200
#: Those are the most doubtful outliers of the measure, and the ends of its range.
_OUTLIERS, _ENDS = 30, 5


class Distribution(NamedTuple):
    """A measure's plot, and the scans that have a mark in it."""

    measure: Measure
    marked: list[Row]
    chart: dict[str, Any]


def shown(rows: Sequence[Row], measures: Sequence[Measure]) -> list[Measure]:
    """List the measures that the report shows: none of which all values are missing."""
    return [m for m in measures if m.shown and any(r.values[m.column] is not None for r in rows)]


def distribution(rows: Sequence[Row], measure: Measure) -> Distribution:
    """Lay out a measure's plot. The most doubtful scans are drawn last, on top."""
    known = [(r, value) for r in reversed(rows) if (value := r.values[measure.column]) is not None]
    values, marked = [value for _, value in known], list(range(len(known)))
    if len(known) > _EACH:
        outliers = [n for n in marked if measure.column in known[n][0].outliers]
        marked.sort(key=values.__getitem__)
        marked = sorted({*outliers[-_OUTLIERS:], *marked[:_ENDS], *marked[-_ENDS:]})
    return Distribution(measure, [known[n][0] for n in marked], charts.strip(values, marked))
