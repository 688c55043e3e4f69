"""The anatomical prior: what is expected at each place of the atlas.

The atlas shows only the brain. The rest of the head is modelled as layers at set distances from
its surface, whose intensities each scan teaches.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import inline, kernel
from .mesh import Mesh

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

_NEAREST, _FARTHEST, _STEPS_PER_MM = -24.0, 40.0, 4
#: The components of ``Prior.maps`` after GM and WM.
DISTANCE, LOW = 2, 3


@dataclass(frozen=True)
class Prior:
    """``maps`` holds, for each atlas voxel: the shares of GM and WM in the brain, the signed
    distance from the brain in mm, and the weight of the face. ``layers`` gives, against distance,
    the probability of lying inside each of the ``LAYER_EDGES``. ``origin`` is the first voxel's
    place in mm. ``terrain`` (z, y, x, 2) holds the log odds of WM against GM, and the depth in mm.
    """

    maps: NDArray[np.float32]
    layers: NDArray[np.float32]
    origin: NDArray[np.float64]
    terrain: NDArray[np.float32]

    def with_edges(self, softness: float, tail: float) -> "Prior":
        """The same prior with other edges; see ``layers_of``."""
        return replace(self, layers=layers_of(softness, tail))

    def at(self, points: NDArray[np.float32]) -> NDArray[np.float32]:
        """Class probabilities (n, CLASSES) at points (n, 3) in atlas mm."""
        out = np.empty((len(points), CLASSES), np.float32)
        _probabilities(self.maps, self.layers, self.origin, points, out)
        return out

    def evidence(
        self, points: NDArray[np.float32], bins: NDArray[np.int32], table: NDArray[np.float64]
    ) -> tuple[float, NDArray[np.float64], NDArray[np.float32]]:
        """How well the prior explains points whose likelihoods are ``table[bins]``.

        Returns the log-likelihood, the posterior counts shaped like ``table``, and the gradient
        (n, 3) of each point's log-likelihood with its place.
        """
        counts, pull = np.zeros(table.shape), np.empty_like(points)
        known = self.maps, self.layers, self.origin, points, bins, table
        return _evidence(*known, counts, pull), counts, pull

    def depth(self, points: NDArray[np.float32]) -> NDArray[np.float32]:
        """How many mm points (n, 3) lie beneath the brain's surface."""
        voxels = np.rint((points - self.origin) / SPACING).astype(np.intp)
        voxels = np.clip(voxels, 0, np.subtract(self.maps.shape[:3], 1))
        return -self.maps[(*voxels.T, DISTANCE)]

    def setting(self, points: NDArray[np.float32]) -> NDArray[np.float32]:
        """``terrain`` (n, 2) at points (n, 3)."""
        return Mesh(self.origin[::-1].copy(), np.full(3, SPACING), self.terrain.shape[:3]).at(
            self.terrain, points[:, ::-1].copy()
        )

    def brain_points(self) -> NDArray[np.float64]:
        """Evenly spread points (n, 3) in the atlas's brain."""
        return np.argwhere(self.maps[::3, ::3, ::3, DISTANCE] < 0) * 3 * SPACING + self.origin


def layers_of(softness: float, tail: float = 0.0) -> NDArray[np.float32]:
    """Logistic edges on a scale of ``softness`` mm. A ``tail`` of the rim reaches farther out."""
    distance = np.arange(_NEAREST, _FARTHEST + 1, 1 / _STEPS_PER_MM)[:, None]
    widths = softness * np.array([1.0, 1.0, 1.25, 1.5])
    inside = 1 / (1 + np.exp((distance - np.array(LAYER_EDGES)) / widths))
    inside[:, 1] += tail * (1 / (1 + np.exp((distance[:, 0] - TAIL_EDGE) / 1.5)) - inside[:, 1])
    inside = np.maximum(inside, 1e-12)  # the kernels would crawl on denormal products
    return np.maximum.accumulate(inside, axis=1).astype(np.float32)


# The kernels pass scalars and tuples and index with unsigned integers: numba then keeps to
# registers and drops its checks for negative indices.

_ONE, _THIRD, _LEVEL = np.float32(1), np.float32(1 / 3), (np.float32(0),) * 3


@inline
def _locate(position: float, size: int) -> tuple[Any, Any, Any]:
    """The cell that holds a position, the fraction within it, and the distance past the grid."""
    held = min(max(np.float32(position), np.float32(0)), np.float32(size - 1.001))
    cell = np.uint32(held)
    return cell, held - np.float32(cell), abs(np.float32(position) - held)


@inline
def _find(shape: tuple, origin: NDArray, points: NDArray, n: int) -> tuple[tuple, Any]:
    """Point n's cell and fractions, and the mm by which it lies past the grid."""
    i, u, past_x = _locate((points[n, 0] - origin[0]) * (1 / SPACING), shape[0])
    j, v, past_y = _locate((points[n, 1] - origin[1]) * (1 / SPACING), shape[1])
    k, w, past_z = _locate((points[n, 2] - origin[2]) * (1 / SPACING), shape[2])
    return (i, j, k, u, v, w), (past_x + past_y + past_z) * np.float32(SPACING)


@inline
def _read(maps: NDArray, cell: tuple, m: int) -> tuple[Any, tuple]:
    """Map m's value in a cell, and its gradient per voxel."""
    i, j, k, u, v, w = cell
    i1, j1, k1 = i + np.uint32(1), j + np.uint32(1), k + np.uint32(1)
    a, b, c, d = maps[i, j, k, m], maps[i, j1, k, m], maps[i1, j, k, m], maps[i1, j1, k, m]
    da, db = maps[i, j, k1, m] - a, maps[i, j1, k1, m] - b
    dc, dd = maps[i1, j, k1, m] - c, maps[i1, j1, k1, m] - d
    a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
    low, high = a + v * (b - a), c + v * (d - c)
    rise_low, rise_high = da + v * (db - da), dc + v * (dd - dc)
    slope = high - low, b - a + u * (d - c - b + a), rise_low + u * (rise_high - rise_low)
    return low + u * (high - low), slope


@inline
def _face(maps: NDArray, cell: tuple) -> tuple[Any, tuple]:
    """``_read`` for the weight of the face, which depends on the height alone."""
    low = maps[0, 0, cell[2], LOW]
    rise = maps[0, 0, cell[2] + np.uint32(1), LOW] - low
    return low + cell[5] * rise, (_LEVEL[0], _LEVEL[1], rise)


@inline
def _inside(layers: NDArray, distance: float) -> tuple[tuple, tuple]:
    """The probabilities of lying inside the four edges, and their steps to the next row."""
    row, part, _ = _locate((distance - _NEAREST) * _STEPS_PER_MM, len(layers))
    after = row + np.uint32(1)
    a, b, c, d = layers[row, 0], layers[row, 1], layers[row, 2], layers[row, 3]
    step = layers[after, 0] - a, layers[after, 1] - b, layers[after, 2] - c, layers[after, 3] - d
    return (a + part * step[0], b + part * step[1], c + part * step[2], d + part * step[3]), step


@inline
def _classes(gm: Any, wm: Any, face: Any, inside: tuple) -> tuple:
    brain, rim, skull, scalp = inside
    csf, upper = max(_ONE - gm - wm, np.float32(DOUBT / 3)), _ONE - face
    outer = (scalp - skull) * upper, (_ONE - scalp) * upper, (_ONE - skull) * face
    return (brain * gm, brain * wm, brain * csf, rim - brain, skull - rim, *outer)


@inline
def classes_near(
    maps: NDArray, layers: NDArray, origin: NDArray, points: NDArray, n: int, reach: float
) -> tuple[bool, tuple]:
    """Whether point n lies within ``reach`` mm of the brain, and its class probabilities.

    Beyond that, they do not tell GM from WM.
    """
    cell, past = _find(maps.shape, origin, points, n)
    i, j, k = cell[0], cell[1], cell[2]
    distance, gm, wm = maps[i, j, k, DISTANCE] + past, _THIRD, _THIRD
    near = distance < reach
    if near:
        distance = _read(maps, cell, DISTANCE)[0] + past
        gm, wm = _read(maps, cell, GM)[0], _read(maps, cell, WM)[0]
    return near, _classes(gm, wm, _face(maps, cell)[0], _inside(layers, distance)[0])


@kernel
def _probabilities(
    maps: NDArray, layers: NDArray, origin: NDArray, points: NDArray, out: NDArray
) -> None:
    for n in range(len(points)):
        classes = classes_near(maps, layers, origin, points, n, np.inf)[1]
        for c in range(CLASSES):
            out[n, c] = classes[c]


@kernel
def _evidence(
    maps: NDArray,
    layers: NDArray,
    origin: NDArray,
    points: NDArray,
    bins: NDArray,
    table: NDArray,
    counts: NDArray,
    pull: NDArray,
) -> float:
    total = 0.0
    for n in range(len(points)):
        cell, past = _find(maps.shape, origin, points, n)
        face, face_slope = _face(maps, cell)
        distance, distance_slope = _read(maps, cell, DISTANCE)
        inside, step = _inside(layers, distance + past)
        gm, wm, gm_slope, wm_slope = _THIRD, _THIRD, _LEVEL, _LEVEL
        if inside[0] > 1e-5:
            (gm, gm_slope), (wm, wm_slope) = _read(maps, cell, GM), _read(maps, cell, WM)
        classes = _classes(gm, wm, face, inside)
        b, marginal = np.uint32(bins[n]), 1e-30
        for c in range(CLASSES):
            marginal += classes[c] * table[b, c]
        total += np.log(marginal)
        scale = 1 / marginal
        for c in range(CLASSES):
            counts[b, c] += classes[c] * table[b, c] * scale

        # The marginal's derivative with each of the four maps.
        by_gm, by_wm = table[b, GM] - table[b, CSF], table[b, WM] - table[b, CSF]
        outer = (1 - face) * table[b, SCALP] + face * table[b, FACE]
        by_distance = _STEPS_PER_MM * (
            step[0] * (table[b, CSF] + gm * by_gm + wm * by_wm - table[b, RIM])
            + step[1] * (table[b, RIM] - table[b, SKULL])
            + step[2] * (table[b, SKULL] - outer)
            + step[3] * (1 - face) * (table[b, SCALP] - table[b, AIR])
        )
        upper = (inside[3] - inside[2]) * table[b, SCALP] + (1 - inside[3]) * table[b, AIR]
        by_face = (1 - inside[2]) * table[b, FACE] - upper
        for axis in range(3):
            slope = inside[0] * (by_gm * gm_slope[axis] + by_wm * wm_slope[axis])
            slope += by_distance * distance_slope[axis] + by_face * face_slope[axis]
            pull[n, axis] = slope * scale / SPACING
    return total
