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
from .mixture import DARK, TISSUES, Tables
from .neighbourhood import OUTSIDE

#: One for each label across a border, and the last for none.
CONTEXTS = OUTSIDE + 2
#: A belief below this is taken for 0.
_TRACE = 1e-3


@kernel
def _survey(
    start: int,
    stop: int,
    best: NDArray,
    belief: NDArray,
    bins: NDArray,
    size: int,
    context: NDArray,
) -> NDArray:
    """Write each voxel's context, and return the beliefs summed by (context, label, bin)."""
    planes, rows, columns = best.shape
    counts = np.zeros((CONTEXTS, TISSUES, size), np.float32)
    for i in range(start, stop):
        below, above = max(i - 1, 0), min(i + 1, planes - 1)
        for j in range(rows):
            front, back = max(j - 1, 0), min(j + 1, rows - 1)
            for k in range(columns):
                if belief[i, j, k, OUTSIDE] > 1 - _TRACE:
                    continue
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
                for label in range(OUTSIDE + 1):
                    if votes >> (3 * label) & 7 > most:
                        across, most = label, votes >> (3 * label) & 7
                context[i, j, k] = across
                for label in range(TISSUES):
                    counts[across, label, bins[i, j, k]] += belief[i, j, k, label]
    return counts


@kernel
def _unmix(
    start: int,
    stop: int,
    belief: NDArray,
    bins: NDArray,
    context: NDArray,
    fractions: NDArray,
    maps: NDArray,
) -> None:
    """Write the expected fractions. They are rounded so that a voxel's sum is ``FULL``."""
    _, rows, columns, labels = belief.shape
    share = np.empty(labels, np.float32)
    for i in range(start, stop):
        for j in range(rows):
            for k in range(columns):
                if belief[i, j, k, OUTSIDE] > 1 - _TRACE:
                    maps[OUTSIDE, i, j, k] = FULL
                    continue
                for c in range(labels):
                    share[c] = belief[i, j, k, c] if c >= OUTSIDE else 0
                across, b = context[i, j, k], bins[i, j, k]
                for label in range(TISSUES):
                    for tissue in range(DARK + 1):
                        share[tissue] += (
                            belief[i, j, k, label] * fractions[across, b, label, tissue]
                        )
                running, given = 0.0, 0
                for c in range(labels):
                    running += share[c]
                    total = min(int(running * FULL + 0.5), FULL)
                    maps[c, i, j, k], given = total - given, total


def write_fractions(
    best: NDArray[np.uint8],
    belief: NDArray[np.float32],
    bins: NDArray[np.int32],
    tables: Tables,
    maps: NDArray[np.uint8],
    workers: Workers,
) -> None:
    """Fill the zeroed ``maps`` (labels, i, j, k). What is dark goes to the outside's map."""
    context = np.empty_like(best)
    size = len(tables.density) + 1
    counts = np.sum(
        workers.split(_survey, len(best), best, belief, bins, size, context, parts=8), 0
    )
    found = workers.map(lambda n: tables.fractions(counts[n, :, :-1], n), range(CONTEXTS))
    fractions = np.pad(found, ((0, 0), (0, 1), (0, 0), (0, 0)))
    workers.split(_unmix, len(best), belief, bins, context, fractions, maps)
