"""The neighbourhood term: eq. 3 on six neighbours, solved by mean field in red-black order."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..workers import Workers
from .prior import CSF

#: Columns of the label arrays after the brain's three; trained classes follow.
OUTSIDE = 3
#: The energy of two neighbours, 1 mm apart, that have different labels.
EPSILON = 0.55
#: The same for non-brain beside CSF, and for non-brain beside any other part of the brain.
OUTSIDE_CSF, OUTSIDE_BRAIN = 0.7, 2.5
SWEEPS = 4
#: A voxel that believes in one label this firmly is left out of later sweeps.
SURE = 0.998


def potentials(labels: int) -> NDArray[np.float32]:
    """The pair potential e of eq. 3."""
    energy = np.full((labels, labels), EPSILON, np.float32)
    energy[OUTSIDE] = energy[:, OUTSIDE] = OUTSIDE_BRAIN
    energy[OUTSIDE, CSF] = energy[CSF, OUTSIDE] = OUTSIDE_CSF
    np.fill_diagonal(energy, 0)
    return energy


@kernel
def _sweep(
    start: int,
    stop: int,
    colour: int,
    evidence: NDArray,
    belief: NDArray,
    best: NDArray,
    free: NDArray,
    energy: NDArray,
    weights: NDArray,
) -> int:
    """Eq. 11 with the neighbours' beliefs in place of their labels. Returns the labels changed."""
    planes, rows, columns, labels = belief.shape
    around, chance = np.empty(labels, np.float32), np.empty(labels, np.float32)
    changed = 0
    for i in range(start, stop):
        below, above = max(i - 1, 0), min(i + 1, planes - 1)
        for j in range(rows):
            front, back = max(j - 1, 0), min(j + 1, rows - 1)
            for k in range((i + j + colour) % 2, columns, 2):
                if not free[i, j, k]:
                    continue
                left, right = max(k - 1, 0), min(k + 1, columns - 1)
                for b in range(labels):
                    around[b] = (
                        weights[0] * (belief[below, j, k, b] + belief[above, j, k, b])
                        + weights[1] * (belief[i, front, k, b] + belief[i, back, k, b])
                        + weights[2] * (belief[i, j, left, b] + belief[i, j, right, b])
                    )
                total = np.float32(0)
                for a in range(labels):
                    cost = np.float32(0)
                    for b in range(labels):
                        cost += energy[a, b] * around[b]
                    chance[a] = evidence[i, j, k, a] * np.exp(-cost)
                    total += chance[a]
                top = 0
                for a in range(labels):
                    top = a if chance[a] > chance[top] else top
                    belief[i, j, k, a] = chance[a] / total
                changed += best[i, j, k] != top
                best[i, j, k], free[i, j, k] = top, chance[top] < SURE * total
    return changed


def relax(
    evidence: NDArray[np.float32],
    belief: NDArray[np.float32],
    best: NDArray[np.uint8],
    free: NDArray[np.bool_],
    spacing: NDArray[np.float64],
    workers: Workers,
) -> list[int]:
    """Update ``belief`` (i, j, k, labels) and its argmax ``best`` where ``free``.

    ``evidence`` is prior times likelihood. Neighbours count less the farther they are. Returns the
    number of labels that each sweep changed.
    """
    weights = np.minimum(1 / spacing, 1.25).astype(np.float32)
    arrays = evidence, belief, best, free, potentials(belief.shape[-1]), weights
    return [
        sum(sum(workers.split(_sweep, len(belief), colour, *arrays)) for colour in (0, 1))
        for _ in range(SWEEPS)
    ]
