"""The neighbourhood term: pair potentials between the six nearest neighbours (eq. 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import NB, UNCLASSIFIED, Tissue, is_intracranial
from ..kernels.jit import inline, kernel
from ..types import FULL
from .state import State

#: What a pair of non-brain and brain voxels, 1 mm apart, costs on top of epsilon.
SCALP_PENALTY = 2.0


@inline
def _local_energy(
    pairs: NDArray[np.float32], labels: NDArray[np.uint8], label: int, i: int, j: int, k: int
) -> float:
    """Return the sum in eq. 11 for voxel (i, j, k), which the border moves by one in ``labels``."""
    return (
        pairs[0, label, labels[i, j + 1, k + 1]]
        + pairs[0, label, labels[i + 2, j + 1, k + 1]]
        + pairs[1, label, labels[i + 1, j, k + 1]]
        + pairs[1, label, labels[i + 1, j + 2, k + 1]]
        + pairs[2, label, labels[i + 1, j + 1, k]]
        + pairs[2, label, labels[i + 1, j + 1, k + 2]]
    )


@kernel
def _choose_labels(
    start: int,
    stop: int,
    colour: int,
    table: NDArray[np.float32],
    cells: NDArray[np.uint32],
    pairs: NDArray[np.float32],
    labels: NDArray[np.uint8],
) -> int:
    """Give each voxel of a colour its most probable label (eq. 11). Return how many changed."""
    changed = 0
    for row in range(start, stop):
        i, j = divmod(row, cells.shape[1])
        for k in range((i + j + colour) % 2, cells.shape[2], 2):
            best, lowest = 0, np.inf
            for label in range(table.shape[1]):
                energy = table[cells[i, j, k], label]
                if energy < lowest:  # potentials are never negative
                    energy += _local_energy(pairs, labels, label, i, j, k)
                    if energy < lowest:
                        best, lowest = label, energy
            changed += best != labels[i + 1, j + 1, k + 1]
            labels[i + 1, j + 1, k + 1] = best
    return changed


@kernel
def _weigh_labels(
    start: int,
    stop: int,
    table: NDArray[np.float32],
    cells: NDArray[np.uint32],
    pairs: NDArray[np.float32],
    labels: NDArray[np.uint8],
    weights: NDArray[np.uint8],
) -> None:
    """Fill ``weights`` with each class's product in eq. 11 and 16, scaled to a sum of ``FULL``."""
    values = np.empty(table.shape[1])
    for row in range(start, stop):
        i, j = divmod(row, cells.shape[1])
        for k in range(cells.shape[2]):
            lowest = np.inf
            for label in range(values.size):
                local = _local_energy(pairs, labels, label, i, j, k)
                values[label] = table[cells[i, j, k], label] + local
                lowest = min(lowest, values[label])
            total = 0.0
            for label in range(values.size):
                excess = values[label] - lowest
                total += np.exp(-excess) if excess < 12 else 0.0
                values[label] = total
            given = 0
            for label in range(values.size):  # rounding the running sum keeps the total exact
                due = int(FULL * values[label] / total + 0.5)
                weights[label, i, j, k] = due - given
                given = due


@dataclass(frozen=True)
class NeighbourhoodTerm:
    """The energies ``pairs[axis, a, b]`` of classes a and b side by side along an axis."""

    pairs: NDArray[np.float32]

    @classmethod
    def build(cls, tissues: Sequence[Tissue], spacing: NDArray[np.float64], epsilon: float) -> Self:
        """Return the paper's potential, divided by the neighbours' distance in mm."""
        scalp = np.outer([t == NB for t in tissues], [is_intracranial(t) for t in tissues])
        potential = epsilon * (1 - np.eye(len(tissues))) + SCALP_PENALTY * (scalp | scalp.T)
        classified = [t != UNCLASSIFIED for t in tissues]
        potential *= np.outer(classified, classified)
        return cls((potential / spacing[:, None, None]).astype(np.float32))

    def switched_off(self) -> Self:
        """Return a term of zeros, under which each voxel is classified on its own."""
        return type(self)(np.zeros_like(self.pairs))

    def choose_labels(self, state: State, table: NDArray[np.float32]) -> int:
        """Update the state's labels by one sweep of eq. 11. Return how many changed."""
        return sum(state.red_black(_choose_labels, table, state.cells, self.pairs, state.labels))

    def posteriors(self, state: State, table: NDArray[np.float32]) -> NDArray[np.uint8]:
        """Return each class's share of ``FULL`` given field and neighbours: (classes, i, j, k)."""
        weights = np.empty((table.shape[1], *state.cells.shape), dtype=np.uint8)
        state.over_rows(_weigh_labels, table, state.cells, self.pairs, state.labels, weights)
        return weights
