"""From the 1 mm atlas to the prior. The atlas is symmetric, so only its right half is worked on."""

from dataclasses import replace
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..grids.separable import blur
from ..kernels.workers import Workers
from ..types import FULL, Atlas
from .prior import DOUBT, SPACING, Prior, layers_of
from .structures import gm_without_walls

#: The height in the atlas, in mm, below which the face and neck replace the scalp and the air.
FACE_LEVEL = -28.0
#: Below that height the brain is given this many mm more: the atlas's mask cuts the cisterns.
CISTERNS = 1.5
#: Planes left of the midline that are kept, so that filters see across it.
_OVERLAP = 3
#: Distances are measured up to this many voxels, which is past the last of the layers.
_FAR = 23

_built: WeakKeyDictionary[Atlas, tuple[Prior, Prior]] = WeakKeyDictionary()
_building = Lock()


def priors_of(atlas: Atlas, workers: Workers) -> tuple[Prior, Prior]:
    """Return the prior, and a blurred one for a head that is not yet in place. Both are cached."""
    with _building:  # visits are fitted side by side
        if atlas not in _built:
            _built[atlas] = _derive(atlas, workers)
        return _built[atlas]


def _halve(image: NDArray) -> NDArray[np.float32]:
    """Return the right half at 2 mm, as (z, y, x), with a plane of voxels on the midline."""
    total = image[len(image) // 2 - 2 * _OVERLAP - 1 :].T
    for axis in (0, 1):
        total = np.moveaxis(total, axis, 0)
        even = len(total) // 2 * 2
        total = np.moveaxis(np.add(total[0:even:2], total[1:even:2], dtype=np.uint16), 0, axis)
    total = total[..., :-2:2] + 2 * total[..., 1:-1:2] + total[..., 2::2]
    return np.divide(total, 16, dtype=np.float32, order="C")


def _whole(*halves: NDArray) -> NDArray[np.float32]:
    """Mirror right halves (z, y, x) to maps (x, y, z, components) in which x runs fastest."""
    planes, rows, right = halves[0][..., _OVERLAP:].shape
    whole = np.empty((planes, rows, 2 * right - 1, len(halves)), np.float32)
    for plane, *parts in zip(whole, *halves, strict=True):
        half = np.stack(parts, axis=-1)[:, _OVERLAP:]
        plane[:, right - 1 :], plane[:, : right - 1] = half, half.take(range(right - 1, 0, -1), 1)
    return whole.transpose(2, 1, 0, 3)


def _distance_to(mask: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return the distance in voxels up to ``_FAR``, a limit that makes it faster than scipy's."""
    squares = np.uint16(_FAR**2) * ~mask
    for _ in range(3):
        before = np.moveaxis(squares, -1, 0).copy()
        squares = before.copy()
        for step in range(1, _FAR):
            before += 2 * step - 1
            np.minimum(squares[step:], before[:-step], out=squares[step:])
            np.minimum(squares[:-step], before[step:], out=squares[:-step])
    return np.sqrt(squares, dtype=np.float32)


def _derive(atlas: Atlas, workers: Workers) -> tuple[Prior, Prior]:
    gm, wm, brain = workers.together(
        lambda: _halve(gm_without_walls(atlas)) / FULL,
        lambda: _halve(atlas.wm) / FULL,
        lambda: _halve(atlas.brain),
    )
    inside = brain >= 0.5
    outward, inward = workers.map(_distance_to, (inside, ~inside))
    steps = np.where(inside, 0.5 - inward, outward - 0.5)
    origin = np.append(SPACING * (1 + _OVERLAP - gm.shape[2]), atlas.affine[1:3, 3] + 0.5)
    height = origin[2] + SPACING * np.arange(len(gm))[:, None, None]
    low = np.broadcast_to(np.float32(1 / (1 + np.exp((height - FACE_LEVEL) / 6))), gm.shape)
    distance = SPACING * np.where((brain > 0) & (brain < 1), 0.5 - brain, steps) - CISTERNS * low

    def maps(width: float) -> NDArray[np.float32]:
        shares = (blur(own, width) if width else own for own in (gm, wm))
        return _whole(*(own * (1 - DOUBT) + DOUBT / 3 for own in shares), distance, low)

    blurred, sharp = workers.map(maps, (1.4, 0))
    prior = Prior(sharp, layers_of(1.0), origin, -np.ascontiguousarray(sharp.T[2:3]))
    return prior, replace(prior, maps=blurred, layers=layers_of(2.0))
