"""The anatomical prior: what is expected at each place of the atlas.

The atlas shows only the brain. The rest of the head is modelled as layers at set distances from
its surface, whose intensities each scan teaches.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..grids.trilinear import locate, read, sample
from ..kernels.jit import inline, kernel
from ..kernels.lanes import CHUNK, along, lane, load, minus, note, noted, store

#: The classes of the prior, in column order. Those before the skull are intracranial: the rim is
#: the CSF between the cortex and the skull.
GM, WM, CSF, RIM, SKULL, SCALP, AIR, FACE = range(8)
CLASSES = 8

SPACING = 2.0
#: Distances in mm from the atlas's brain at which it, the rim, the skull and the scalp end.
LAYER_EDGES = (0.0, 1.5, 9.0, 19.0)
#: How far the rim's tail reaches, in mm.
TAIL_EDGE = 8.0
#: The share of the brain's prior that is spread evenly, so that intensities can overrule it.
DOUBT = 0.05

#: The distances that ``Prior.layers`` spans, in mm, and its rows per mm.
_NEAREST, _FARTHEST, STEPS_PER_MM = -24.0, 40.0, 4
#: The component of ``Prior.maps`` that follows GM and WM.
_DISTANCE = 2


@dataclass(frozen=True)
class Prior:
    """``maps`` holds, for each atlas voxel: the shares of GM and WM in the brain, the signed
    distance from the brain in mm, and the weight of the face. ``layers`` gives, against distance,
    the probability of lying inside each of the ``LAYER_EDGES``. ``origin`` is the first voxel's
    place in mm. ``depths`` (1, z, y, x) holds the depth beneath the brain's surface in mm.
    """

    maps: NDArray[np.float32]
    layers: NDArray[np.float32]
    origin: NDArray[np.float64]
    depths: NDArray[np.float32]

    @property
    def arrays(self) -> tuple[NDArray, NDArray, NDArray]:
        """What ``look_up`` reads."""
        return self.maps, self.layers, self.origin

    def with_tail(self, tail: float) -> "Prior":
        """Return this prior with a share ``tail`` of its rim reaching out to ``TAIL_EDGE``."""
        return replace(self, layers=layers_of(1.0, tail))

    def at(self, points: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the class probabilities (n, CLASSES) at points (3, n) in atlas mm."""
        out = np.empty((points.shape[1], CLASSES), np.float32)
        _probabilities(self.arrays, np.ascontiguousarray(points), new_notes(), out)
        return out

    def depth(self, points: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return how many mm (n,) points (3, n) in atlas mm lie beneath the brain's surface."""
        return sample(self.depths, points[::-1], self.origin[::-1], SPACING)[0]

    def points(self, nearest: float = -np.inf, farthest: float = 0) -> NDArray[np.float64]:
        """Return even points (3, n) in atlas mm at some distances from the brain, or in it."""
        distance = self.maps[::3, ::3, ::3, _DISTANCE]
        cells = np.argwhere((nearest < distance) & (distance < farthest))
        return (cells * 3 * SPACING + self.origin).T


def layers_of(softness: float, tail: float = 0.0) -> NDArray[np.float32]:
    """Tabulate ``Prior.layers``, with logistic edges on a scale of ``softness`` mm."""
    distance = np.arange(_NEAREST, _FARTHEST + 1, 1 / STEPS_PER_MM)[:, None]
    widths = softness * np.array([1.0, 1.0, 1.25, 1.5])
    inside = 1 / (1 + np.exp((distance - np.array(LAYER_EDGES)) / widths))
    inside[:, 1] += tail * (1 / (1 + np.exp((distance[:, 0] - TAIL_EDGE) / 1.5)) - inside[:, 1])
    inside = np.maximum(inside, 1e-12)  # the kernels would crawl on denormal products
    return np.maximum.accumulate(inside, axis=1).astype(np.float32)


#: The quads that ``look_up`` notes for a point: the maps' values, the probabilities of lying inside
#: the edges, their steps to the layers' next row, and the maps' rise per voxel along three axes.
VALUES, INSIDE, STEP, SLOPES = range(4)
#: The first of the quads that are left to its caller, and their number.
FREE, _SPARE = SLOPES + 3, 5
#: The row of its floats in which it leaves the distance from the brain, also past the maps' edge.
AWAY = 3

_ONE = np.float32(1)


def new_notes() -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.int32]]:
    """Allocate the quads, floats and cells that ``look_up`` fills for a chunk of points."""
    quads, floats = (np.zeros(rows * CHUNK, np.float32) for rows in (4 * (FREE + _SPARE), AWAY + 1))
    return quads, floats, np.zeros(3 * CHUNK, np.int32)


@inline
def look_up(
    prior: tuple, points: NDArray, start: int, count: int, notes: tuple, slopes: np.bool_
) -> None:
    """Note what the prior holds at a chunk of points (3, n), ``count`` of them from ``start`` on.

    ``STEP`` and ``SLOPES`` are noted only with ``slopes``.
    """
    (maps, layers, origin), (quads, floats, cells) = prior, notes
    for n in range(count):
        floats[lane(AWAY, n)] = 0
    for axis in range(3):
        corner, size = np.float32(origin[axis]), maps.shape[axis]
        for n in range(count):
            position = (points[axis, np.uint64(start + n)] - corner) * np.float32(1 / SPACING)
            cell, fraction = locate(position, size)
            cells[lane(axis, n)], floats[lane(axis, n)] = cell, fraction
            beyond = abs(position - np.float32(cell) - fraction)
            floats[lane(AWAY, n)] += beyond * np.float32(SPACING)
    for n in range(count):
        cell = cells[lane(0, n)], cells[lane(1, n)], cells[lane(2, n)]
        found = read(maps, cell, floats[lane(0, n)], floats[lane(1, n)], floats[lane(2, n)])
        note(quads, VALUES, n, found[0])
        if slopes:
            for axis in range(3):
                note(quads, SLOPES + axis, n, found[1 + axis])
        floats[lane(AWAY, n)] += found[0][_DISTANCE]
    for n in range(count):
        position = (floats[lane(AWAY, n)] - _NEAREST) * STEPS_PER_MM
        cells[lane(0, n)], floats[lane(0, n)] = locate(position, len(layers))
    for n in range(count):
        first = load(layers, (np.uint32(cells[lane(0, n)]), 0))
        step = minus(load(layers, (np.uint32(cells[lane(0, n)] + 1), 0)), first)
        note(quads, INSIDE, n, along(first, floats[lane(0, n)], step))
        if slopes:
            note(quads, STEP, n, step)


@inline
def classes_at(quads: NDArray, n: int) -> tuple:
    """Return the class probabilities at point n of a chunk that was looked up."""
    gm, wm, _, face = noted(quads, VALUES, n)
    brain, rim, skull, scalp = noted(quads, INSIDE, n)
    csf, upper = max(_ONE - gm - wm, np.float32(DOUBT / 3)), _ONE - face
    outer = (scalp - skull) * upper, (_ONE - scalp) * upper, (_ONE - skull) * face
    return (brain * gm, brain * wm, brain * csf, rim - brain, skull - rim, *outer)


@kernel
def _probabilities(prior: tuple, points: NDArray, notes: tuple, out: NDArray) -> None:
    quads = notes[0]
    for start in range(0, len(out), CHUNK):
        stop = min(start + CHUNK, len(out))
        look_up(prior, points, start, stop - start, notes, np.bool_(False))
        for n in range(stop - start):
            classes = classes_at(quads, n)
            store(out, (start + n, 0), classes[:4])
            store(out, (start + n, 4), classes[4:])
