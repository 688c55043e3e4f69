"""What became of a visit's lesions since the visit before, summed by status."""

from typing import Any, NamedTuple

from ..core.comparison import NEW, RESOLVED, STATUSES, Status
from ..derivatives.provenance import Provenance


class Tally(NamedTuple):
    """The lesions of one status: their ``number``, their volume and its change, in ml.

    The volume is that at the later visit, or for resolved lesions what they had.
    """

    number: int = 0
    ml: float = 0.0
    change_ml: float = 0.0


#: Most statuses of most visits have no lesion, and a large study shares this one.
_NONE = Tally()


def _tally(rows: list[dict[str, Any]], status: Status) -> Tally:
    if not (own := [row for row in rows if row["Status"] == status]):
        return _NONE
    change = sum(row["Change"] for row in own)
    ml = 0 - change if status == RESOLVED else sum(row["Volume"] for row in own)
    return Tally(len(own), round(ml, 3), round(change, 3))


def tallies(record: Provenance) -> dict[Status, Tally] | None:
    """Sum the rows of a visit's table of lesions, for each status that was looked for.

    Releases before 0.4 looked for new lesions alone, which are then those of the comparison.
    """
    if not record.comparison:
        return None
    figures = record.quality.get("Lesions") or {}
    if "Compared" not in figures:
        new = [lesion.volume for lesion in record.comparison.new_lesions]
        return {NEW: Tally(len(new), sum(new), sum(new)) if new else _NONE}
    if not figures["Compared"]:
        return None
    return {status: _tally(figures["Rows"] + figures["Resolved"], status) for status in STATUSES}
