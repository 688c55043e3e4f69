"""What can be compared between the visits of a joint fit, as the sidecar stores it.

Volumes are in ml. Those of tissues are keyed by abbreviation, and those of regions by FreeSurfer's
names. A region that some visit cuts off has None.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

import msgspec

from .ranges import Count, Ml, Mm, Point, RegionMl, Share, Signed, Size

#: What has become of a lesion since the visit before.
Status = Literal["new", "enlarging", "stable", "shrinking", "resolved"]
STATUSES: tuple[Status, ...] = get_args(Status)
NEW, ENLARGING, STABLE, SHRINKING, RESOLVED = STATUSES
#: Warm for growth and cool for its opposite, from Okabe and Ito's set.
STATUS_COLOURS = dict(
    zip(STATUSES, ("#d55e00", "#f0e442", "#999999", "#56b4e9", "#0072b2"), strict=True)
)


class Record(msgspec.Struct, frozen=True, rename="pascal"):
    """A JSON object of the sidecar. A field's key is its name in PascalCase."""


class NewLesion(Record, frozen=True):
    """A lesion that the visit before did not have.

    Its ``centre`` is in the mm of the visits' common space, which has no name and is that of no
    image. The inverse of ``Comparison.to_common`` takes it to the visit's own.
    """

    centre: Point
    volume: Ml


class FollowedLesion(Record, frozen=True):
    """A lesion of one visit, or the place of one that has resolved, whose ``volume`` is 0.

    ``id`` is the same at every visit. ``centre`` is in the visit's own RAS mm, and ``change`` is in
    ml since the visit before. There is no ``status`` or change at the first visit, or where the
    two cannot be compared.
    """

    id: Count
    centre: Point
    volume: Ml
    status: Status | None = None
    change: Signed | None = None


class Errors(Record, frozen=True):
    """Half of the 95 % interval of each change since another visit. The brain is all but CSF."""

    volumes: dict[str, Size]
    brain: Size
    regions: dict[str, Size | None]


class Comparison(Record, frozen=True):
    """One visit's figures, in the part of the head that all ``visits`` cover.

    ``to_common`` is the rigid map (4, 4) from this visit's RAS mm to the common space, which is
    upright and lies about where the atlas does. ``covered`` is the compared part's share of this
    visit's brain. The scanner's ``scale`` of volumes has been divided out; without a ``skull`` it
    is no more than a guess. ``errors`` are keyed by the name of each earlier visit.
    """

    visits: list[str]
    to_common: list[list[Mm]]
    covered: Share
    volumes: dict[str, Ml]
    regions: dict[str, RegionMl | None]
    new_lesions: list[NewLesion]
    scale: Annotated[float, msgspec.Meta(ge=0.01, le=100)] = 1.0
    skull: bool = False
    errors: dict[str, Errors] = {}

    def before(self, name: str) -> str | None:
        """Return the visit that comes before one of the visits, unless that is the first."""
        return {later: earlier for earlier, later in pairwise(self.visits)}.get(name)

    def rounded(self) -> "Comparison":
        """Return the same figures, with no more digits than are worth storing."""
        return Comparison(
            self.visits,
            [[round(value, 6) for value in row] for row in self.to_common],
            round(self.covered, 4),
            rounded_ml(self.volumes),
            rounded_ml(self.regions),
            [
                NewLesion([round(mm, 1) for mm in lesion.centre], round(lesion.volume, 3))
                for lesion in self.new_lesions
            ],
            round(self.scale, 5),
            self.skull,
            {
                name: Errors(rounded_ml(own.volumes), round(own.brain, 3), rounded_ml(own.regions))
                for name, own in self.errors.items()
            },
        )


def rounded_ml(volumes: Mapping[str, float | None]) -> dict[str, Any]:
    """Round volumes in ml to a cubic millimetre. None stays None."""
    return {name: ml and round(ml, 3) for name, ml in volumes.items()}
