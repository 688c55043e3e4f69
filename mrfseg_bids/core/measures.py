"""A number that describes a scan, declared once for the group's table, its plots and outliers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from ..derivatives.provenance import Provenance

#: A scan's sidecar, for the declarations, which must not import its reader.
Sidecar: TypeAlias = "Provenance"


class Measure(NamedTuple):
    """A numeric column of ``group_volumes.tsv``, whose ``value`` is read from a scan's sidecar.

    ``worry`` is the side on which an outlier matters. ``least_spread`` is the spread that healthy
    people on one scanner show anyway, as a share of the value if ``relative``. It keeps a small or
    uniform cohort from having outliers that differ by next to nothing. A measure of the
    ``whole_brain`` is not compared where the field of view cuts the brain. One that is not
    ``shown`` is in the table alone, and not in the reports.
    """

    column: str
    title: str
    description: str
    value: Callable[[Sidecar], float | None]
    form: str = ".1f"
    units: str = ""
    worry: Literal["low", "high", "both", "none"] = "none"
    least_spread: float = 0.08
    relative: bool = True
    whole_brain: bool = False
    shown: bool = True

    def text(self, value: float | None, *, units: bool = False) -> str:
        """Format a value of this measure for a report."""
        if value is None:
            return "n/a"
        return f"{value:{self.form}}" + (f" {self.units}" if units and self.units else "")


def quality_figure(*keys: str) -> Callable[[Sidecar], Any]:
    """Make a reader of the value under these nested keys of ``Quality``. It gives None for none."""

    def read(record: Sidecar) -> Any:
        value: Any = record.quality
        for key in keys:
            value = (value or {}).get(key)
        return value

    return read
