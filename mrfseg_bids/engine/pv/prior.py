"""The anatomical prior: what is expected at each place of the atlas.

The atlas shows only the brain. The rest of the head is modelled as layers at set distances from
its surface, whose intensities each scan teaches.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..jit import inline, kernel
from ..types import FULL, Atlas
from ..workers import Workers

#: The classes of the prior, in column order. The first three are the brain.
GM, WM, CSF, SKULL, SCALP, AIR, FACE = range(7)
CLASSES = 7

SPACING = 2.0
#: Distances in mm from the atlas's brain mask, at which the CSF, the skull and the scalp end.
LAYER_EDGES = (1.5, 8.0, 18.0)
#: The height in the atlas, in mm, below which the face and neck replace the scalp and the air.
FACE_LEVEL = -28.0
#: The share of the brain's prior that is spread evenly, so that intensities can overrule it.
DOUBT = 0.05

_NEAREST, _FARTHEST, _STEPS_PER_MM = -24.0, 40.0, 4


@dataclass(frozen=True)
class Prior:
    """``maps`` holds, for each atlas voxel: the shares of GM and WM in the brain, the signed
    distance from the brain in mm, and the weight of the face. ``layers`` gives, against distance,
    the probability of lying inside each of the ``LAYER_EDGES``. ``origin`` is the first voxel's
    place in mm.
    """

    maps: NDArray[np.float32]
    layers: NDArray[np.float32]
    origin: NDArray[np.float64]

    @property
    def arrays(self) -> tuple[NDArray[np.floating], ...]:
        return self.maps, self.layers, self.origin

    def blurred(self, mm: float) -> "Prior":
        """A vaguer prior, for a head that is not yet in place."""
        maps = self.maps.copy()
        for tissue in (GM, WM):
            maps[..., tissue] = ndimage.gaussian_filter(maps[..., tissue], mm / SPACING, truncate=2)
        return Prior(maps, _layers(mm / 1.5), self.origin)

    def with_edges(self, softness: float) -> "Prior":
        """The same prior, with layer edges that are logistic curves of this scale in mm."""
        return Prior(self.maps, _layers(softness), self.origin)

    def at(self, points: NDArray[np.float32], workers: Workers) -> NDArray[np.float32]:
        """Class probabilities (n, CLASSES) at points (n, 3) in atlas mm."""
        out = np.empty((len(points), CLASSES), np.float32)
        workers.split(probabilities, len(points), *self.arrays, points, out, parts=4)
        return out

    def brain_points(self) -> NDArray[np.float64]:
        """Evenly spread points (n, 3) in the atlas's brain."""
        return np.argwhere(self.maps[::3, ::3, ::3, 2] < 0) * 3 * SPACING + self.origin


def _layers(softness: float) -> NDArray[np.float32]:
    distance = np.arange(_NEAREST, _FARTHEST + 1, 1 / _STEPS_PER_MM)[:, None]
    widths = softness * np.array([1.0, 1.25, 1.5])
    inside = 1 / (1 + np.exp((distance - np.array(LAYER_EDGES)) / widths))
    return np.maximum.accumulate(inside, axis=1).astype(np.float32)


def _halve(image: NDArray[np.generic]) -> NDArray[np.float32]:
    """Average blocks of 2 x 2 x 2 voxels."""
    total = image.astype(np.uint16)
    for _ in range(3):
        even = len(total) // 2 * 2
        total = np.moveaxis(total[0:even:2] + total[1:even:2], 0, -1)
    return total.astype(np.float32) / 8


def build_prior(atlas: Atlas, workers: Workers) -> Prior:
    """Derive the prior from a 1 mm atlas."""
    gm, wm, brain = workers.map(_halve, (atlas.gm, atlas.wm, atlas.brain))
    inside = brain >= 0.5
    outward, inward = workers.map(ndimage.distance_transform_edt, (~inside, inside))
    steps = np.where(inside, 0.5 - inward, outward - 0.5)
    origin = atlas.affine[:3, 3] + 0.5
    height = origin[2] + SPACING * np.arange(gm.shape[2])
    maps = np.empty((*gm.shape, 4), np.float32)
    maps[..., GM] = gm * ((1 - DOUBT) / FULL) + DOUBT / 3
    maps[..., WM] = wm * ((1 - DOUBT) / FULL) + DOUBT / 3
    maps[..., 2] = SPACING * np.where((brain > 0) & (brain < 1), 0.5 - brain, steps)
    maps[..., 3] = 1 / (1 + np.exp((height - FACE_LEVEL) / 6))
    return Prior(maps, _layers(1.0), origin)


@inline
def _locate(place: float, origin: float, size: int) -> tuple[int, np.float32, np.float32]:
    """The cell that holds a coordinate, the fraction within it, and the mm beyond the grid."""
    position = (place - origin) / SPACING
    held = min(max(position, 0.0), size - 1.001)
    return int(held), np.float32(held - int(held)), np.float32((position - held) * SPACING)


@inline
def _interpolate(
    maps: NDArray, origin: NDArray, points: NDArray, n: int, value: NDArray, slope: NDArray
) -> None:
    """Fill in the four maps' values (4,) and their gradients (3, 4) at point n."""
    i, u, past_x = _locate(points[n, 0], origin[0], maps.shape[0])
    j, v, past_y = _locate(points[n, 1], origin[1], maps.shape[1])
    k, w, past_z = _locate(points[n, 2], origin[2], maps.shape[2])
    per_mm = np.float32(1 / SPACING)
    for m in range(4):
        a, b = maps[i, j, k, m], maps[i, j + 1, k, m]
        c, d = maps[i + 1, j, k, m], maps[i + 1, j + 1, k, m]
        da, db = maps[i, j, k + 1, m] - a, maps[i, j + 1, k + 1, m] - b
        dc, dd = maps[i + 1, j, k + 1, m] - c, maps[i + 1, j + 1, k + 1, m] - d
        a, b, c, d = a + w * da, b + w * db, c + w * dc, d + w * dd
        low, high = a + v * (b - a), c + v * (d - c)
        rise_low, rise_high = da + v * (db - da), dc + v * (dd - dc)
        value[m] = low + u * (high - low)
        slope[0, m] = (high - low) * per_mm
        slope[1, m] = (b - a + u * (d - c - b + a)) * per_mm
        slope[2, m] = (rise_low + u * (rise_high - rise_low)) * per_mm
    value[2] += abs(past_x) + abs(past_y) + abs(past_z)


@inline
def _classes(layers: NDArray, value: NDArray, out: NDArray) -> int:
    """Fill in the class probabilities from the maps' values; return the row of ``layers``."""
    position = (min(max(value[2], _NEAREST), _FARTHEST) - _NEAREST) * _STEPS_PER_MM
    row = int(position)
    part = position - row
    brain = layers[row, 0] + part * (layers[row + 1, 0] - layers[row, 0])
    skull = layers[row, 1] + part * (layers[row + 1, 1] - layers[row, 1])
    scalp = layers[row, 2] + part * (layers[row + 1, 2] - layers[row, 2])
    out[GM] = brain * value[GM]
    out[WM] = brain * value[WM]
    out[CSF] = brain * max(1 - value[GM] - value[WM], DOUBT / 3)
    out[SKULL] = skull - brain
    out[SCALP] = (scalp - skull) * (1 - value[3])
    out[AIR] = (1 - scalp) * (1 - value[3])
    out[FACE] = (1 - skull) * value[3]
    return row


@kernel
def probabilities(
    start: int,
    stop: int,
    maps: NDArray,
    layers: NDArray,
    origin: NDArray,
    points: NDArray,
    out: NDArray,
) -> None:
    """Write each point's class probabilities."""
    value, slope = np.empty(4, np.float32), np.empty((3, 4), np.float32)
    classes = np.empty(CLASSES, np.float32)
    for n in range(start, stop):
        _interpolate(maps, origin, points, n, value, slope)
        _classes(layers, value, classes)
        for c in range(CLASSES):
            out[n, c] = classes[c]


@kernel
def evidence(
    start: int,
    stop: int,
    maps: NDArray,
    layers: NDArray,
    origin: NDArray,
    points: NDArray,
    bins: NDArray,
    table: NDArray,
    pull: NDArray,
) -> tuple[float, NDArray]:
    """How well the prior explains intensities whose likelihoods are ``table[bins]``.

    Returns the log-likelihood and the posterior counts, shaped like ``table``. Writes into
    ``pull`` (n, 3) the gradient of each point's log-likelihood with its place.
    """
    value, slope = np.empty(4, np.float32), np.empty((3, 4), np.float32)
    classes = np.empty(CLASSES, np.float32)
    counts = np.zeros(table.shape)
    total = 0.0
    for n in range(start, stop):
        _interpolate(maps, origin, points, n, value, slope)
        row = _classes(layers, value, classes)
        b = bins[n]
        marginal = 1e-30
        for c in range(CLASSES):
            marginal += classes[c] * table[b, c]
        total += np.log(marginal)
        scale = 1 / marginal
        for c in range(CLASSES):
            counts[b, c] += classes[c] * table[b, c] * scale

        gm, wm, face = table[b, GM] - table[b, CSF], table[b, WM] - table[b, CSF], value[3]
        brain = table[b, CSF] + value[GM] * gm + value[WM] * wm
        outer = (1 - face) * table[b, SCALP] + face * table[b, FACE]
        outward = _STEPS_PER_MM * (
            (layers[row + 1, 0] - layers[row, 0]) * (brain - table[b, SKULL])
            + (layers[row + 1, 1] - layers[row, 1]) * (table[b, SKULL] - outer)
            + (layers[row + 1, 2] - layers[row, 2]) * (1 - face) * (table[b, SCALP] - table[b, AIR])
        )
        upper = (layers[row, 2] - layers[row, 1]) * table[b, SCALP]
        upper += (1 - layers[row, 2]) * table[b, AIR]
        downward = (1 - layers[row, 1]) * table[b, FACE] - upper
        for axis in range(3):
            within = layers[row, 0] * (gm * slope[axis, GM] + wm * slope[axis, WM])
            pull[n, axis] = scale * (within + outward * slope[axis, 2] + downward * slope[axis, 3])
    return total, counts
