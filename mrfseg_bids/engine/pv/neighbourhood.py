"""The neighbourhood term: eq. 3 on six neighbours, solved by mean field in red-black order.

A plane's turn depends only on the turn before in the planes beside it. So all sweeps pass through
the volume together, each a plane behind the last, and only the planes among them are held.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..jit import inline, kernel
from ..lanes import CHUNK, exp, lane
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
#: A chunk of voxels that all believe in one label this firmly is left out of later sweeps.
SURE = 0.998

#: The rows of a chunk's work: the sum over the labels, the pull of the trained classes, and then
#: the neighbours' belief in each label.
_TOTAL, _TRAINED, _AROUND = range(3)
#: The sum at the zeros of a board, which is divided by.
_NOTHING = np.float32(1e-35)

Plane = NDArray[np.float32]


def potentials(labels: int) -> NDArray[np.float32]:
    """The pair potential e of eq. 3."""
    energy = np.full((labels, labels), EPSILON, np.float32)
    energy[OUTSIDE] = energy[:, OUTSIDE] = OUTSIDE_BRAIN
    energy[OUTSIDE, CSF] = energy[CSF, OUTSIDE] = OUTSIDE_CSF
    for tissue, value in BESIDE_LESION.items():
        energy[LESION, tissue] = energy[tissue, LESION] = value
    np.fill_diagonal(energy, 0)
    return energy


def _board(labels: int, rows: int, columns: int) -> tuple[int, tuple[int, int, int]]:
    """A plane is held as (2, labels, n): the two colours of a chessboard, each flattened.

    Zeros make the rows' width odd. Then the colours alternate from row to row as well, and a
    voxel's four neighbours lie at fixed steps in the other colour. More zeros lie at both ends.
    Returns that width, and the shape.
    """
    width = columns + 1 | 1
    return width, (2, labels, -(-rows * width // (2 * CHUNK)) * CHUNK + width + 1)


@kernel
def _deal(plane: NDArray, width: int, board: NDArray, back: bool) -> None:
    """Copy a plane (labels, j, k) onto a board, or ``back``."""
    labels, rows, columns = plane.shape
    for c in range(labels):
        for j in range(rows):
            first, own, other = (j + 1) * width + 1, np.uint64(j % 2), np.uint64(1 - j % 2)
            for n in range(columns // 2):
                k, after = np.uint64(2 * n), np.uint64(2 * n + 1)
                a, b = np.uint64(first // 2 + n), np.uint64((first + 1) // 2 + n)
                if back:
                    plane[c, j, k], plane[c, j, after] = board[own, c, a], board[other, c, b]
                else:
                    board[own, c, a], board[other, c, b] = plane[c, j, k], plane[c, j, after]
            if columns % 2 and back:
                plane[c, j, -1] = board[own, c, first // 2 + columns // 2]
            elif columns % 2:
                board[own, c, first // 2 + columns // 2] = plane[c, j, -1]


@inline
def _rank(belief: np.float32, label: int) -> np.int32:
    """A number that sorts as the belief does, with the label in its last byte."""
    return np.int32(np.float32(belief).view(np.int32) & ~255 | label)


@inline
def _listen(
    beliefs: NDArray, slots: tuple, colour: int, start: int, width: int, weights: NDArray,
    work: NDArray,
) -> None:  # fmt: skip
    """Sum the neighbours' beliefs for a chunk. ``slots`` hold its plane and the two beside it."""
    (below, here, above), own, other = slots, np.uint64(colour), np.uint64(1 - colour)
    through, across, along = weights[0], weights[1], weights[2]
    front, left = start + colour - (width + 1) // 2, start + colour - 1
    for c in range(beliefs.shape[2]):
        for n in range(CHUNK):
            at, j, k = np.uint64(start + n), np.uint64(front + n), np.uint64(left + n)
            back, right = j + np.uint64(width), k + np.uint64(1)
            work[lane(_AROUND + c, n)] = (
                through * (beliefs[below, own, c, at] + beliefs[above, own, c, at])
                + across * (beliefs[here, other, c, j] + beliefs[here, other, c, back])
                + along * (beliefs[here, other, c, k] + beliefs[here, other, c, right])
            )


@inline
def _update(
    beliefs: NDArray, evidence: NDArray, slot: np.uint64, colour: np.uint64, start: int,
    gains: NDArray, work: NDArray, ranks: NDArray,
) -> tuple[int, int]:  # fmt: skip
    """Eq. 11 for a chunk that has listened. Returns the labels changed and those in doubt."""
    labels, changed, unsure = len(gains), 0, 0
    for n in range(CHUNK):
        work[lane(_TOTAL, n)], ranks[lane(0, n)], ranks[lane(1, n)] = _NOTHING, 0, 0
    for c in range(labels):
        for m in range(LESION + 1, labels):
            for n in range(CHUNK):
                before = work[lane(_TRAINED, n)] if m > LESION + 1 else np.float32(0)
                work[lane(_TRAINED, n)] = before + gains[c, m] * work[lane(_AROUND + m, n)]
        usual = gains[c, GM], gains[c, WM], gains[c, CSF], gains[c, OUTSIDE], gains[c, LESION]
        for n in range(CHUNK):
            at, gain = np.uint64(start + n), work[lane(_TRAINED, n)]
            for m in range(LESION + 1):
                gain += usual[m] * work[lane(_AROUND + m, n)]
            old, new = beliefs[slot, colour, c, at], evidence[slot, colour, c, at] * exp(gain)
            beliefs[slot, colour, c, at] = new
            work[lane(_TOTAL, n)] += new
            ranks[lane(0, n)] = max(ranks[lane(0, n)], _rank(old, c))
            ranks[lane(1, n)] = max(ranks[lane(1, n)], _rank(new, c))
    for n in range(CHUNK):
        total, most = work[lane(_TOTAL, n)], np.int32(ranks[lane(1, n)]).view(np.float32)
        work[lane(_TOTAL, n)] = np.float32(1) / total
        changed += (ranks[lane(0, n)] ^ ranks[lane(1, n)]) & 255 != 0
        unsure += most < np.float32(SURE) * total - _NOTHING
    for c in range(labels):
        for n in range(CHUNK):
            beliefs[slot, colour, c, np.uint64(start + n)] *= work[lane(_TOTAL, n)]
    return changed, unsure


@kernel
def _advance(
    front: int,
    turns: tuple[int, int],
    width: int,
    beliefs: NDArray,
    evidence: NDArray,
    unsure: NDArray,
    weights: NDArray,
    gains: NDArray,
    work: NDArray,
    ranks: NDArray,
    changed: NDArray,
) -> None:
    """Give turn t, of a range, to the plane t + 1 behind the ``front``.

    Plane i is on board i modulo their number. The turns go chunk by chunk, while the cache holds
    what they share. ``changed`` counts the labels changed, by (plane, sweep).
    """
    held, colour = len(beliefs), (front + 1) % 2
    for chunk in range(unsure.shape[2]):
        start = (width + 1) // 2 + chunk * CHUNK
        for turn in range(*turns):
            i = front - 1 - turn
            slot = np.uint64(i % held)
            if turn < 2 or unsure[slot, colour, chunk]:
                slots = np.uint64((i - 1) % held), slot, np.uint64((i + 1) % held)
                _listen(beliefs, slots, colour, start, width, weights, work)
                count, unsure[slot, colour, chunk] = _update(
                    beliefs, evidence, slot, np.uint64(colour), start, gains, work, ranks
                )
                changed[i, turn // 2] += count


def relax(
    weigh: Callable[[int], Plane],
    keep: Callable[[int, Plane], None],
    shape: tuple[int, ...],
    spacing: NDArray[np.float64],
    workers: Workers,
) -> list[int]:
    """Let the voxels of ``shape`` (labels, i, j, k) hear their neighbours.

    ``weigh(i)`` gives a plane's beliefs before they do, and ``keep`` gets them afterwards.
    Neighbours count less the farther they are. Returns the number of labels that each sweep
    changed.
    """
    labels, planes, turns = shape[0], shape[1], 2 * SWEEPS
    weights, gains = np.minimum(1 / spacing, 1.25).astype(np.float32), -potentials(labels)
    held, (width, board) = turns + 2, _board(labels, *shape[2:])

    def slab(start: int, stop: int) -> NDArray[np.int64]:
        """A slab also takes the turns beyond its ends that its own planes depend on."""
        evidence, beliefs = np.zeros((2, held, *board), np.float32)
        work = np.zeros((_AROUND + labels) * CHUNK, np.float32), np.empty(2 * CHUNK, np.int32)
        unsure = np.empty((held, 2, (board[2] - width) // CHUNK), np.int32)
        done = np.empty((labels, *shape[2:]), np.float32)
        changed = np.zeros((planes, SWEEPS), np.int64)
        for front in range(max(start - turns, 0), stop + turns):
            if front < planes:
                _deal(weigh(front), width, evidence[front % held], False)
            beliefs[front % held] = evidence[front % held] if front < planes else 0
            due = max(front - planes, 0), min(turns, front, (front - start + turns) // 2)
            _advance(front, due, width, beliefs, evidence, unsure, weights, gains, *work, changed)
            if front - turns >= start:
                _deal(done, width, beliefs[(front - turns) % held], True)
                keep(front - turns, done)
        return changed[start:stop].sum(axis=0)

    parts = min(workers.threads, planes // (2 * turns))  # thinner slabs would be mostly overlap
    return np.sum(workers.split(slab, planes, parts=parts), axis=0).tolist()
