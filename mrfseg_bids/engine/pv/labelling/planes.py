"""Planes of beliefs, laid out so that a turn of mean field is a few vectorised loops."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import inline, kernel
from ...kernels.lanes import CHUNK, exp, lane

#: The labels that every fit has. Their sum is unrolled; trained classes take a loop of their own.
_USUAL = 5
#: A chunk of voxels that all believe in one label this firmly is left out of later sweeps.
SURE = 0.998

#: The rows of a chunk's work: the sum over the labels, the pull of the trained classes, and then
#: the neighbours' belief in each label.
_TOTAL, _TRAINED, _AROUND = range(3)
#: The sum at the zeros around a plane, which is divided by.
_NOTHING = np.float32(1e-35)


class BeliefPlanes:
    """The last few planes (labels, rows, columns) that were put, each some turns behind the next.

    A plane is held as (2, labels, n): the two colours of a chessboard, each flattened. Zeros make
    the rows' width odd. Then the colours alternate from row to row as well, and a voxel's four
    neighbours lie at fixed steps in the other colour. More zeros lie at both ends.
    """

    def __init__(self, shape: tuple[int, int, int], turns: int, own: slice) -> None:
        """Allocate the planes. Only the ``own`` rows are counted and taken."""
        labels, rows, columns = shape
        self._width, self._own = columns + 1 | 1, own
        chunks, self._held = -(-rows * self._width // (2 * CHUNK)), turns + 2
        colours = 2, labels, chunks * CHUNK + self._width + 1
        self._beliefs, self._evidence = np.zeros((2, self._held, *colours), np.float32)
        self._unsure = np.empty((self._held, 2, chunks), np.int32)
        self._work = np.zeros((_AROUND + labels) * CHUNK, np.float32), np.empty(2 * CHUNK, np.int32)
        self._taken = np.empty((labels, own.stop - own.start, columns), np.float32)

    def put(self, i: int, evidence: NDArray[np.float32] | None) -> None:
        """Add the evidence (labels, rows, columns) of plane ``i``, or None beyond the last."""
        if evidence is None:
            self._beliefs[i % self._held] = 0
        else:
            _interleave(evidence, 0, self._width, self._evidence[i % self._held], False)
            self._beliefs[i % self._held] = self._evidence[i % self._held]

    def advance(
        self, front: int, turns: tuple[int, int], weights: NDArray, gains: NDArray, changed: NDArray
    ) -> None:
        """Give each turn t of a range to the plane t + 1 behind the ``front``.

        ``weights`` are the neighbours' along each axis, and ``gains`` is minus the pair potential.
        ``changed`` counts the labels that change, by (plane, sweep).
        """
        own = tuple((row + 1) * self._width + 1 for row in (self._own.start, self._own.stop))
        state = self._beliefs, self._evidence, self._unsure
        _advance(front, turns, self._width, own, *state, weights, gains, *self._work, changed)

    def take(self, i: int) -> NDArray[np.float32]:
        """Return the beliefs of plane ``i``, which are valid until the next are taken."""
        _interleave(self._taken, self._own.start, self._width, self._beliefs[i % self._held], True)
        return self._taken


@kernel
def _interleave(plane: NDArray, row: int, width: int, colours: NDArray, back: bool) -> None:
    """Copy a plane (labels, j, k) into the two colours from a ``row`` on, or ``back``."""
    labels, rows, columns = plane.shape
    for c in range(labels):
        for j in range(rows):
            first = (row + j + 1) * width + 1
            own, other = np.uint64(first % 2), np.uint64(1 - first % 2)
            for n in range(columns // 2):
                k, after = np.uint64(2 * n), np.uint64(2 * n + 1)
                a, b = np.uint64(first // 2 + n), np.uint64((first + 1) // 2 + n)
                if back:
                    plane[c, j, k], plane[c, j, after] = colours[own, c, a], colours[other, c, b]
                else:
                    colours[own, c, a], colours[other, c, b] = plane[c, j, k], plane[c, j, after]
            if columns % 2 and back:
                plane[c, j, -1] = colours[own, c, first // 2 + columns // 2]
            elif columns % 2:
                colours[own, c, first // 2 + columns // 2] = plane[c, j, -1]


@inline
def _rank(belief: np.float32, label: int) -> np.int32:
    """Return a number that sorts as the belief does, with the label in its last byte."""
    return np.int32(np.float32(belief).view(np.int32) & ~255 | label)


@inline
def _sum_neighbours(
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
    own: tuple, gains: NDArray, work: NDArray, ranks: NDArray,
) -> tuple[int, int]:  # fmt: skip
    """Eq. 11 for a chunk whose neighbours are summed. Returns the labels that changed within the
    range ``own`` of the colour, and the voxels that are in doubt.
    """
    labels, changed, unsure = len(gains), 0, 0
    for n in range(CHUNK):
        work[lane(_TOTAL, n)], ranks[lane(0, n)], ranks[lane(1, n)] = _NOTHING, 0, 0
    for c in range(labels):
        for m in range(_USUAL, labels):
            for n in range(CHUNK):
                before = work[lane(_TRAINED, n)] if m > _USUAL else np.float32(0)
                work[lane(_TRAINED, n)] = before + gains[c, m] * work[lane(_AROUND + m, n)]
        usual = gains[c, 0], gains[c, 1], gains[c, 2], gains[c, 3], gains[c, 4]
        for n in range(CHUNK):
            at, gain = np.uint64(start + n), work[lane(_TRAINED, n)]
            for m in range(_USUAL):
                gain += usual[m] * work[lane(_AROUND + m, n)]
            old, new = beliefs[slot, colour, c, at], evidence[slot, colour, c, at] * exp(gain)
            beliefs[slot, colour, c, at] = new
            work[lane(_TOTAL, n)] += new
            ranks[lane(0, n)] = max(ranks[lane(0, n)], _rank(old, c))
            ranks[lane(1, n)] = max(ranks[lane(1, n)], _rank(new, c))
    for n in range(CHUNK):
        total, most = work[lane(_TOTAL, n)], np.int32(ranks[lane(1, n)]).view(np.float32)
        work[lane(_TOTAL, n)] = np.float32(1) / total
        differs = (ranks[lane(0, n)] ^ ranks[lane(1, n)]) & 255 != 0
        changed += differs & (own[0] <= start + n) & (start + n < own[1])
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
    own: tuple,
    beliefs: NDArray,
    evidence: NDArray,
    unsure: NDArray,
    weights: NDArray,
    gains: NDArray,
    work: NDArray,
    ranks: NDArray,
    changed: NDArray,
) -> None:
    """Take the turns chunk by chunk, while the cache holds what they share."""
    held, colour = len(beliefs), (front + 1) % 2
    counted = (own[0] + 1 - colour) // 2, (own[1] + 1 - colour) // 2
    for chunk in range(unsure.shape[2]):
        start = (width + 1) // 2 + chunk * CHUNK
        for turn in range(*turns):
            i = front - 1 - turn
            slot = np.uint64(i % held)
            if turn < 2 or unsure[slot, colour, chunk]:
                slots = np.uint64((i - 1) % held), slot, np.uint64((i + 1) % held)
                _sum_neighbours(beliefs, slots, colour, start, width, weights, work)
                count, unsure[slot, colour, chunk] = _update(
                    beliefs, evidence, slot, np.uint64(colour), start, counted, gains, work, ranks
                )
                changed[i, turn // 2] += count
