"""How well the placed prior explains a sample, and which way each point would move it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats
from ..kernels.jit import inline, kernel
from ..kernels.lanes import CHUNK, Quad, along, lane, load, note, noted, store
from . import prior as at
from .prior import AIR, CLASSES, CSF, FACE, GM, RIM, SCALP, SKULL, WM, Prior, classes_at, look_up

#: The rows of a chunk's results that follow the classes' posteriors.
_MARGINAL, _PULL = CLASSES, CLASSES + 1
#: Each class has this much prior everywhere. Else a voxel that no class explains, such as a zero
#: deep in a stripped brain, would pull without bound.
FLOOR = np.float32(1e-5)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Binned(NamedTuple):
    """The ``bins`` (corners, n) around each point's intensities, and its ``shares`` in them."""

    bins: NDArray[np.int32]
    shares: Floats


@inline
def likelihoods(table: NDArray, bins: NDArray, shares: NDArray, n: int) -> tuple[Quad, Quad]:
    """Return each class's likelihood for point n, interpolated in a table (bins, CLASSES)."""
    first = second = _ZERO, _ZERO, _ZERO, _ZERO
    for corner in range(len(bins)):
        b, share = np.uint32(bins[corner, np.uint64(n)]), shares[corner, np.uint64(n)]
        first = along(first, share, load(table, (b, 0)))
        second = along(second, share, load(table, (b, 4)))
    return first, second


def match(
    prior: Prior, points: Floats, binned: Binned, table: NDArray
) -> tuple[float, Floats, Floats]:
    """Match points (3, n) in atlas mm, whose likelihoods are in ``table``.

    Returns the log-likelihood, the posterior counts shaped like ``table``, and the gradient
    (3, n) of each point's log-likelihood with its place.
    """
    counts, pull = np.zeros(table.shape, np.float32), np.empty_like(points)
    known = prior.arrays, points, *binned, np.ascontiguousarray(table, np.float32)
    results = np.empty((_PULL + 3) * CHUNK, np.float32)
    return _match(*known, at.new_notes(), results, counts, pull), counts, pull


@inline
def _derivatives(quads: NDArray, n: int, seen: tuple) -> tuple[Any, Any, Any, Any]:
    """Return the derivatives of a point's likelihood with each of the prior's four maps."""
    gm, wm, _, face = noted(quads, at.VALUES, n)
    inside, step = noted(quads, at.INSIDE, n), noted(quads, at.STEP, n)
    by_gm, by_wm = seen[GM] - seen[CSF], seen[WM] - seen[CSF]
    outer = (_ONE - face) * seen[SCALP] + face * seen[FACE]
    by_distance = np.float32(at.STEPS_PER_MM) * (
        step[0] * (seen[CSF] + gm * by_gm + wm * by_wm - seen[RIM])
        + step[1] * (seen[RIM] - seen[SKULL])
        + step[2] * (seen[SKULL] - outer)
        + step[3] * (_ONE - face) * (seen[SCALP] - seen[AIR])
    )
    upper = (inside[3] - inside[2]) * seen[SCALP] + (_ONE - inside[3]) * seen[AIR]
    by_face = (_ONE - inside[2]) * seen[FACE] - upper
    return inside[0] * by_gm, inside[0] * by_wm, by_distance, by_face


@inline
def _column(rows: NDArray, c: int, n: int) -> Quad:
    return rows[lane(c, n)], rows[lane(c + 1, n)], rows[lane(c + 2, n)], rows[lane(c + 3, n)]


@kernel
def _match(
    prior: tuple,
    points: NDArray,
    bins: NDArray,
    shares: NDArray,
    table: NDArray,
    notes: tuple,
    results: NDArray,
    counts: NDArray,
    pull: NDArray,
) -> float:
    quads, total, product = notes[0], 0.0, 1.0
    for start in range(0, points.shape[1], CHUNK):
        count = min(CHUNK, points.shape[1] - start)
        look_up(prior, points, start, count, notes, np.bool_(True))
        for n in range(count):
            first, second = likelihoods(table, bins, shares, start + n)
            note(quads, at.FREE, n, first)
            note(quads, at.FREE + 1, n, second)
        for n in range(count):
            seen = noted(quads, at.FREE, n) + noted(quads, at.FREE + 1, n)
            classes, marginal = classes_at(quads, n), np.float32(1e-30)
            for c in range(CLASSES):
                marginal += (classes[c] + FLOOR) * seen[c]
            results[lane(_MARGINAL, n)], scale = marginal, _ONE / marginal
            for c in range(CLASSES):
                results[lane(c, n)] = (classes[c] + FLOOR) * seen[c] * scale
            by = _derivatives(quads, n, seen)
            for axis in range(3):
                rise = noted(quads, at.SLOPES + axis, n)
                slope = by[0] * rise[0] + by[1] * rise[1] + by[2] * rise[2] + by[3] * rise[3]
                results[lane(_PULL + axis, n)] = slope * scale * np.float32(1 / at.SPACING)
        for n in range(count):
            first, second = _column(results, 0, n), _column(results, 4, n)
            for corner in range(len(bins)):
                b, share = np.uint32(bins[corner, start + n]), shares[corner, start + n]
                store(counts, (b, 0), along(load(counts, (b, 0)), share, first))
                store(counts, (b, 4), along(load(counts, (b, 4)), share, second))
            for axis in range(3):
                pull[axis, start + n] = results[lane(_PULL + axis, n)]
            product *= results[lane(_MARGINAL, n)]
            if not 1e-250 < product < 1e250:  # one logarithm serves many points
                total, product = total + np.log(product), 1.0
    return total + np.log(product)
