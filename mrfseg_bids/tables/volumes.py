"""The columns of group_volumes.tsv."""

from collections.abc import Iterator, Sequence

from ..core.measures import Measure
from .columns import Column
from .ranking import Row

_ENTITY_COLUMNS = {"sub": "participant_id", "ses": "session_id"}
_INDICES = ("run", "chunk")


def _entity(key: str) -> Column:
    """Make an entity's column. Labels keep their key, so that 007 or NA stays text."""

    def value(row: Row) -> object:
        label = row.scan.entities.get(key)
        if label is None:
            return None
        return int(label) if key in _INDICES and label.isdecimal() else f"{key}-{label}"

    return Column(_ENTITY_COLUMNS.get(key, key), f"The scan's BIDS entity {key}", value)


def _measure(measure: Measure) -> Column:
    units = {"ml": "mL"}.get(measure.units, measure.units)
    return Column(measure.column, measure.description, lambda r: r.values[measure.column], units)


def scan_columns(rows: Sequence[Row], measures: Sequence[Measure]) -> Iterator[Column]:
    """Yield mrfseg's own columns: the entities, the measures, and why a scan needs review."""
    keys = dict.fromkeys(key for row in rows for key in row.scan.entities)
    ordered = ["sub", *sorted(keys.keys() - {"sub"}, key=lambda k: (k != "ses", k in _INDICES, k))]
    yield from map(_entity, ordered)
    yield from result_columns(measures)
    yield Column("verdict", "pass or fail, from group_review.tsv", lambda r: r.scan.verdict)


def result_columns(measures: Sequence[Measure]) -> Iterator[Column]:
    """Yield the columns that a scan has outside a dataset too."""
    yield Column("scan", "The start of the names of the scan's outputs", lambda r: r.scan.name)
    yield Column("method", "The segmentation method", lambda r: r.scan.method)
    yield Column("contrasts", "The channels, joined by +", lambda r: "+".join(r.scan.contrasts))
    yield from map(_measure, measures)
    yield Column(
        "brain_cut",
        "TRUE if the field of view cuts the brain, so that the volumes are partial",
        lambda r: r.scan.partial,
    )
    yield Column(
        "needs_review", "TRUE if the scan has a warning or is an outlier", lambda r: bool(r.reasons)
    )
    yield Column(
        "flags",
        "Codes of the scan's flags, separated by commas",
        lambda r: ",".join(r.scan.codes),
    )
    yield Column("reasons", "Why the scan needs review", lambda r: " ".join(r.reasons))
    yield Column(
        "corrected", "TRUE if the result holds a user's edits", lambda r: r.scan.sidecar.corrected
    )
