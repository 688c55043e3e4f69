"""From labels to tissue fractions.

Amid its own kind a voxel is nearly pure, and at a border it mixes with what lies across. So the
blends' shares are learnt anew for each context: the label that a voxel's neighbours hold most of,
besides its own.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..types import FULL
from ..workers import Workers
from .mixture import DARK, TISSUES
from .neighbourhood import LESION, OUTSIDE, Beliefs
from .prior import CSF
from .rim import rim_fluid
from .training import Training

#: One for each label across a border, and the last for none.
CONTEXTS = OUTSIDE + 2
#: A belief in a lesion below this counts as 0: summed over all WM, such doubts would make a load.
FAINT = 0.3


@kernel
def _survey(
    start: int,
    stop: int,
    best: NDArray,
    belief: NDArray,
    slots: NDArray,
    bins: NDArray,
    context: NDArray,
    counts: NDArray,
) -> None:
    """Write each voxel's context, and add up the beliefs by (context, label, bin)."""
    planes, rows, columns = best.shape
    for i in range(start, stop):
        below, above = max(i - 1, 0), min(i + 1, planes - 1)
        for j in range(rows):
            front, back = max(j - 1, 0), min(j + 1, rows - 1)
            for k in range(columns):
                own = np.uint32(slots[i, j, k])
                left, right = max(k - 1, 0), min(k + 1, columns - 1)
                votes = 0  # three bits for each label
                for other in (
                    best[below, j, k],
                    best[above, j, k],
                    best[i, front, k],
                    best[i, back, k],
                    best[i, j, left],
                    best[i, j, right],
                ):
                    votes += (other != best[i, j, k]) << (3 * min(other, OUTSIDE))
                across, most = CONTEXTS - 1, 0
                for label in range(OUTSIDE + 1 if votes else 0):
                    if votes >> (3 * label) & 7 > most:
                        across, most = label, votes >> (3 * label) & 7
                context[i, j, k] = across
                for label in range(TISSUES if own != OUTSIDE else 0):
                    counts[across, label, bins[i, j, k]] += belief[own, label]


@kernel
def _unmix(
    start: int,
    stop: int,
    belief: NDArray,
    slots: NDArray,
    bins: NDArray,
    context: NDArray,
    fractions: NDArray,
    rim: NDArray,
    corner: tuple[int, int, int],
    maps: NDArray,
) -> None:
    """Write the expected fractions. They are rounded so that a voxel's sum is ``FULL``."""
    labels = belief.shape[1]
    for i in range(start, stop):
        for j in range(slots.shape[1]):
            for k in range(slots.shape[2]):
                own, x, y, z = (
                    np.uint32(slots[i, j, k]),
                    i + corner[0],
                    j + corner[1],
                    k + corner[2],
                )
                if own == OUTSIDE and context[i, j, k] == CONTEXTS - 1:
                    maps[OUTSIDE, x, y, z] = FULL
                    continue
                across, b, faint = context[i, j, k], bins[i, j, k], belief[own, LESION] < FAINT
                scale = FULL / (1 - belief[own, LESION]) if faint else FULL
                fluid = belief[own, OUTSIDE] * rim[b] if across < CONTEXTS - 1 else 0
                running, given = np.float32(0), 0
                for c in range(labels):
                    if c <= DARK:
                        for label in range(TISSUES):
                            running += belief[own, label] * fractions[across, b, label, c]
                    if c >= OUTSIDE and not (faint and c == LESION):
                        running += belief[own, c]
                    running += fluid if c == CSF else -fluid if c == OUTSIDE else 0
                    total = min(int(running * scale + 0.5), FULL)
                    maps[c, x, y, z], given = total - given, total


def write_fractions(
    beliefs: Beliefs,
    bins: NDArray[np.uint16],
    training: Training,
    maps: NDArray[np.uint8],
    box: tuple[slice, ...],
    workers: Workers,
) -> None:
    """Fill a box of the zeroed ``maps`` (labels, i, j, k). What is dark goes to the outside's."""
    tables, rim = training.tables, np.pad(rim_fluid(training), (0, 1))
    context, known = np.empty_like(beliefs.best), (beliefs.rows, beliefs.slots, bins)

    def survey(start: int, stop: int) -> NDArray[np.float32]:
        counts = np.zeros((CONTEXTS, TISSUES, len(tables.density) + 1), np.float32)
        _survey(start, stop, beliefs.best, *known, context, counts)
        return counts

    counts = np.sum(workers.split(survey, len(bins), parts=8), axis=0)
    found = workers.map(lambda n: tables.fractions(counts[n, :, :-1], n), range(CONTEXTS))
    fractions = np.pad(found, ((0, 0), (0, 1), (0, 0), (0, 0)))
    corner = tuple(int(part.start) for part in box)
    workers.split(_unmix, len(bins), *known, context, fractions, rim, corner, maps)
