"""One person scanned more than once: several scans in a session, and several sessions."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..core.contrasts import ECHOES
from ..inputs.names import group_by
from .anatomy import random_motion
from .head import simulate_head
from .phantom import Phantom

#: How far a head lies from its place at rest in a later visit: mm and degrees.
BETWEEN_VISITS = (5.0, 4.0)
#: Scans are numbered within a visit, which has at most one for each contrast.
_SCANS_IN_A_VISIT = 4


def simulate_session(
    voxel: ArrayLike = 3.0,
    *,
    contrasts: Sequence[str] = ECHOES,
    move: tuple[float, float] = (0, 0),
    other_voxel: ArrayLike | None = None,
    echoes_apart: bool = False,
    visit: int = 0,
    seed: int = 0,
    **settings: Any,
) -> list[Phantom]:
    """Simulate a scan of each contrast, with its own noise and field. Two echoes are one scan.

    Each scan after the first has voxels of ``other_voxel``, and the head has moved from the first
    by ``move``, in mm and degrees. Each ``visit`` after 0 starts from a new position. The other
    settings are those of ``simulate_head``.
    """
    scans = group_by(lambda c: "echoes" if c in ECHOES and not echoes_apart else c, contrasts)
    start = random_motion(*BETWEEN_VISITS, (seed, visit)) if visit else None
    phantoms = []
    for number, names in enumerate(scans.values()):
        motion = start
        if number and any(move):
            step = random_motion(*move, (seed, visit, number))
            motion = step if start is None else step @ start
        size = other_voxel if number and other_voxel is not None else voxel
        scan = visit * _SCANS_IN_A_VISIT + number
        phantoms.append(
            simulate_head(size, seed=seed, contrasts=names, scan=scan, motion=motion, **settings)
        )
    return phantoms


def simulate_visits(
    count: int = 2,
    voxel: ArrayLike = 3.0,
    *,
    loss: float = 0,
    widening: float = 0,
    new_lesion: float = 0,
    later: Mapping[str, Any] | None = None,
    **settings: Any,
) -> list[list[Phantom]]:
    """Simulate a person's visits, and return the scans of each, in order.

    From one visit to the next, GM and WM each lose the share ``loss``, and the ventricles gain the
    share ``widening``. The last visit has a ``new_lesion`` of so many ml, and its ``later``
    settings replace the others, which are those of ``simulate_session``.
    """
    visits = []
    for visit in range(count):
        own: dict[str, Any] = settings | {
            "voxel": voxel,
            "atrophy": 1 - (1 - settings.get("atrophy", 0)) * (1 - loss) ** visit,
            "ventricles": settings.get("ventricles", 1) * (1 + widening) ** visit,
        }
        if visit == count - 1:
            own |= {"new_lesion": new_lesion, **(later or {})}
        visits.append(simulate_session(visit=visit, **own))
    return visits
