"""The usual range of each quality figure. docs/reports.md says on which heads it was measured.

``benchmarks/reports.py --ranges`` measures them. Each is rounded outward, and ends where a
warning begins, so that no figure is both usual and warned of.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...core.measures import Measure
from ...derivatives.provenance import Provenance

Range = tuple[float, float]

#: By the start of a column's name.
_USUAL: dict[str, Range] = {
    "snr_pdw": (15, 65),
    "snr_t2w": (10, 65),
    "snr_t1w": (13, 85),
    "snr_flair": (10, 85),
    "cnr_pdw": (1.9, 10),
    "cnr_t2w": (1.9, 15),
    "cnr_t1w": (3.9, 25),
    "cnr_flair": (1.5, 14),
    "field_range": (1, 2.2),
    "ghosts": (0, 0.05),
    "uncertain_share": (0.07, 0.26),
    "unexplained_share": (0, 0.3),
    "echo_shift": (0, 0),
    "shift": (0, 1.7),
    "moved": (0, 2),
    "turned": (0, 2),
    "agreement": (0.5, 1),
}
_DISTANCE = "mahalanobis_gm_wm"
#: These figures mean something else for the paper's methods, which fit no pure tissues.
_OF_THE_DEFAULT = (_DISTANCE, "uncertain_share")


class Usual(NamedTuple):
    """A range in words, and ``"low"`` or ``"high"`` if a scan lies on the bad side of it."""

    text: str
    beyond: str = ""


def _distance(contrasts: Sequence[str]) -> Range:
    if "PDw" in contrasts:
        return 1.9, 5.8
    return (2.4, 12) if list(contrasts) == ["T1w"] else (1.4, 4.2)


def usual_range(column: str, contrasts: Sequence[str]) -> Range | None:
    """Return the usual range of a column in a scan with these channels, if it has one."""
    if column == _DISTANCE:
        return _distance(contrasts)
    return next((ends for start, ends in _USUAL.items() if column.startswith(start)), None)


def usual(measure: Measure, record: Provenance) -> Usual | None:
    """Set a scan's figure, as it is printed, against its usual range."""
    ends, value = usual_range(measure.column, record.contrasts), measure.value(record)
    if ends is None or value is None:
        return None
    (low, high), printed = ends, float(measure.text(value))
    text = f"{low:g} to {high:g}" if low < high else f"{low:g}"
    if measure.column in _OF_THE_DEFAULT and record.method != "pv":
        return Usual(f"{text} for pv")
    if measure.worry == "low":
        return Usual(text, "low" if printed < low else "")
    return Usual(text, "high" if printed > high else "")
