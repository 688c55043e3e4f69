"""What a joint fit takes and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

from ...core.comparison import Comparison
from ..types import Segmentation, Volume

#: No more visits than this are in memory at once, however many threads there are.
AT_ONCE = 2

#: The codes of findings on the step from the visit before, which the later visit carries.
AGENT, MOTION, MASKS = "visits_agent", "visits_motion", "visits_masks"
SCALING, IMPLAUSIBLE = "visits_scaling", "visits_implausible"
OF_A_STEP = (AGENT, MOTION, MASKS, SCALING, IMPLAUSIBLE)

#: Returns a visit's images and their ordinary fit. It is called a few times, and its results are
#: neither changed nor kept, so it may read them back from disk. Two visits may load at once.
Loader = Callable[[], tuple[Volume, Segmentation]]
#: Returns a visit's last fit with a user's edits, given its images and that fit.
Corrector = Callable[[Volume, Segmentation], Segmentation]
#: Returns the most years that can lie between two visits, given their names, if they are dated.
Interval = Callable[[str, str], float | None]


@dataclass(frozen=True)
class Visit:
    """A visit's result on its own grid. Without a ``comparison`` it is the ordinary one, and
    unless it is the only visit, a finding says why.
    """

    name: str
    segmentation: Segmentation
    comparison: Comparison | None = None
