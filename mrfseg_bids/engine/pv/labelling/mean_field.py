"""The neighbourhood term: eq. 3 on six neighbours, solved by mean field in red-black order.

A plane's turn depends only on the turn before in the planes beside it. So all sweeps pass through
the volume together, each a plane behind the last, and only the planes among them are held.
The volume is cut into blocks, each of which also takes the turns around it that its own depend on.
"""

import math
from collections.abc import Callable
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import CSF
from ...kernels.workers import Workers
from .planes import BeliefPlanes

#: The labels after the brain's three; trained classes follow.
OUTSIDE, LESION = 3, 4
#: The energy of two neighbours, 1 mm apart, that have different labels.
EPSILON = 0.55
#: The same for non-brain beside any part of the brain but CSF.
OUTSIDE_BRAIN = 2.5
SWEEPS = 4
#: A block has about this many voxels in a plane, so that its planes in work stay in the cache.
_AREA = 20_000

Plane = NDArray[np.float32]


def potentials(labels: int) -> NDArray[np.float32]:
    """Return the pair potential e (labels, labels) of eq. 3."""
    energy = np.full((labels, labels), EPSILON, np.float32)
    energy[OUTSIDE] = energy[:, OUTSIDE] = OUTSIDE_BRAIN
    energy[OUTSIDE, CSF] = energy[CSF, OUTSIDE] = EPSILON
    np.fill_diagonal(energy, 0)
    return energy


def _parts(size: int, most: int) -> list[slice]:
    """Split an axis at even places, which keep the colours, into at least twice the overlap."""
    count = max(1, min(most, size // (4 * SWEEPS)))
    return [
        slice(*ends) for ends in pairwise([*(size * n // count & ~1 for n in range(count)), size])
    ]


def relax(
    weigh: Callable[[int, slice], Plane],
    keep: Callable[[int, slice, Plane], None],
    shape: tuple[int, ...],
    spacing: NDArray[np.float64],
    workers: Workers,
) -> list[int]:
    """Solve the MRF by mean field, and return the number of labels that each sweep changed.

    ``shape`` is (labels, i, j, k). ``weigh(i, rows)`` gives the first beliefs in a part of a plane,
    and ``keep`` gets the last. Neighbours count less the more mm of ``spacing`` part them.
    """
    (labels, planes, rows, columns), turns = shape, 2 * SWEEPS
    weights, gains = np.minimum(1 / spacing, 1.25).astype(np.float32), -potentials(labels)

    def block(parts: tuple[slice, slice]) -> NDArray[np.int64]:
        slab, strip = parts
        wide = slice(max(strip.start - turns, 0), min(strip.stop + turns, rows))
        own = slice(strip.start - wide.start, strip.stop - wide.start)
        beliefs = BeliefPlanes((labels, wide.stop - wide.start, columns), turns, own)
        changed = np.zeros((planes, SWEEPS), np.int64)
        for front in range(max(slab.start - turns, 0), slab.stop + turns):
            beliefs.put(front, weigh(front, wide) if front < planes else None)
            due = max(front - planes, 0), min(turns, front, (front - slab.start + turns) // 2)
            beliefs.advance(front, due, weights, gains, changed)
            if front - turns >= slab.start:
                keep(front - turns, strip, beliefs.take(front - turns))
        return changed[slab].sum(axis=0)

    # Slabs leave every bit as it is, so their number may follow the threads.
    strips = _parts(rows, 2 ** max(round(math.log2(rows * columns / _AREA)), 0))
    slabs = _parts(planes, workers.threads // math.gcd(workers.threads, len(strips)))
    return np.sum(workers.map(block, product(slabs, strips)), axis=0).tolist()
