"""The neighbourhood term: eq. 3 on six neighbours, solved by mean field in red-black order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..workers import Workers
from .prior import CSF, GM, WM

#: The labels after the brain's three; trained classes follow.
OUTSIDE, LESION = 3, 4
#: The energy of two neighbours, 1 mm apart, that have different labels.
EPSILON = 0.55
#: The same for non-brain beside CSF, and for non-brain beside any other part of the brain.
OUTSIDE_CSF, OUTSIDE_BRAIN = 0.7, 2.5
#: The same for a lesion beside each tissue: it is an island in WM.
BESIDE_LESION = {GM: 0.7, WM: 0.5, CSF: 0.8}
SWEEPS = 4
#: A voxel that believes in one label this firmly is left out of later sweeps.
SURE = 0.998


@dataclass(frozen=True)
class Beliefs:
    """Each voxel's probabilities of the labels, as ``rows[slots]``, and their argmax ``best``.

    Most voxels are never in doubt. They share the first rows, one for each label.
    """

    rows: NDArray[np.float32]
    slots: NDArray[np.int32]
    best: NDArray[np.uint8]

    @classmethod
    def gather(
        cls, planes: list[NDArray[np.float32]], best: NDArray, slots: NDArray, workers: Workers
    ) -> "Beliefs":
        """Join each plane's rows. Its ``slots`` count within them, or are -1 for no doubt."""
        certain = np.eye(planes[0].shape[1], dtype=np.float32)
        starts = np.cumsum([len(certain), *map(len, planes)])

        def renumber(i: int) -> None:
            slots[i] = np.where(slots[i] < 0, best[i], slots[i] + int(starts[i]))

        workers.map(renumber, range(len(planes)))
        return cls(np.vstack([certain, *planes]), slots, best)

    def settle(self, voxels: NDArray[np.intp], label: int) -> None:
        """Give a label, beyond doubt, to the voxels with these flat indices."""
        self.best.reshape(-1)[voxels] = self.slots.reshape(-1)[voxels] = label


def potentials(labels: int) -> NDArray[np.float32]:
    """The pair potential e of eq. 3."""
    energy = np.full((labels, labels), EPSILON, np.float32)
    energy[OUTSIDE] = energy[:, OUTSIDE] = OUTSIDE_BRAIN
    energy[OUTSIDE, CSF] = energy[CSF, OUTSIDE] = OUTSIDE_CSF
    for tissue, value in BESIDE_LESION.items():
        energy[LESION, tissue] = energy[tissue, LESION] = value
    np.fill_diagonal(energy, 0)
    return energy


@kernel
def _pull(
    i: int, colour: int, slots: NDArray, free: NDArray, belief: NDArray, weights: NDArray,
    around: NDArray, found: NDArray,
) -> int:  # fmt: skip
    """Sum the neighbours' beliefs of each free voxel of one colour in plane ``i``.

    Fills the columns of ``around`` and of ``found`` (slot, j, k), and returns how many.
    """
    planes, rows, columns = slots.shape
    below, above, count = max(i - 1, 0), min(i + 1, planes - 1), 0
    for j in range(rows):
        front, back = max(j - 1, 0), min(j + 1, rows - 1)
        for k in range((i + j + colour) % 2, columns, 2):
            own = np.uint32(slots[i, j, k])
            if not free[own]:
                continue
            a, b = np.uint32(slots[below, j, k]), np.uint32(slots[above, j, k])
            c, d = np.uint32(slots[i, front, k]), np.uint32(slots[i, back, k])
            e = np.uint32(slots[i, j, max(k - 1, 0)])
            f = np.uint32(slots[i, j, min(k + 1, columns - 1)])
            for label in range(belief.shape[1]):
                around[count, label] = (
                    weights[0] * (belief[a, label] + belief[b, label])
                    + weights[1] * (belief[c, label] + belief[d, label])
                    + weights[2] * (belief[e, label] + belief[f, label])
                )
            found[count, 0], found[count, 1], found[count, 2] = own, j, k
            count += 1
    return count


@kernel
def _update(
    found: NDArray,
    chance: NDArray,
    evidence: NDArray,
    belief: NDArray,
    free: NDArray,
    best: NDArray,
) -> int:
    """Eq. 11 for the voxels found in a plane, given exp(-energy). Returns the labels changed."""
    changed = 0
    for n in range(len(found)):
        own, j, k = np.uint32(found[n, 0]), np.uint32(found[n, 1]), np.uint32(found[n, 2])
        total, most, top = np.float32(0), np.float32(0), 0
        for label in range(belief.shape[1]):
            value = chance[n, label] = chance[n, label] * evidence[own, label]
            total += value
            top, most = (label, value) if value > most else (top, most)
        scale = np.float32(1) / total
        for label in range(belief.shape[1]):
            belief[own, label] = chance[n, label] * scale
        changed += best[j, k] != top
        best[j, k], free[own] = top, most < SURE * total
    return changed


def relax(beliefs: Beliefs, spacing: NDArray[np.float64], workers: Workers) -> list[int]:
    """Let beliefs that hold prior times likelihood hear their neighbours, in place.

    Neighbours count less the farther they are. Returns the number of labels that each sweep
    changed. The exponentials are left to numpy, which takes many at once.
    """
    belief, slots, labels = beliefs.rows, beliefs.slots, beliefs.rows.shape[1]
    evidence, free = belief.copy(), np.arange(len(belief)) >= labels
    weights, gains = np.minimum(1 / spacing, 1.25).astype(np.float32), -potentials(labels)

    def sweep(start: int, stop: int, colour: int) -> int:
        size, changed = slots[0].size // 2 + 1, 0
        around, found = np.empty((size, labels), np.float32), np.empty((size, 3), np.int32)
        for i in range(start, stop):
            count = _pull(i, colour, slots, free, belief, weights, around, found)
            chance = np.exp(around[:count] @ gains)
            changed += _update(found[:count], chance, evidence, belief, free, beliefs.best[i])
        return changed

    return [
        sum(sum(workers.split(sweep, len(slots), colour)) for colour in (0, 1))
        for _ in range(SWEEPS)
    ]
