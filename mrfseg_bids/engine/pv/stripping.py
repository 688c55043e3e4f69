"""Whether a scan has been skull-stripped, and how tightly."""

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import CONTRASTS, DARKER
from ..atlas.prior import LAYER_EDGES, Prior
from ..grids.lattice import transform, within
from ..grids.weights import ramp
from ..types import Volume
from .sample import Sample

#: Bone has less than this share of the deep brain's intensity in every channel, and lies less than
#: so many mm beneath the atlas's surface. Anything from the last depth on is no brain either.
DARK, SHALLOW, FAR = 0.5, 3.0, -6.0
#: Stripping is tight if what it left of those is under this share of the brain. The second holds
#: where every channel shows CSF dark, so that the CSF around the brain passes for bone.
TIGHT, TIGHT_WITH_CSF = 0.03, 0.085
#: The distances from the atlas's surface, in mm, at which any stripping leaves the cortex.
_CORTEX = (-12.0, -4.0)
#: The brain departs from its ellipsoid by up to so many mm.
_BULGE = 25.0


def values_at(volume: Volume, matrix: NDArray, places: NDArray) -> tuple[NDArray, NDArray]:
    """Return the intensities (channels, n) at places (3, n) in atlas mm, and which are in view.

    ``matrix`` (4, 4) maps voxels to atlas mm. Out of view, the intensities are 0.
    """
    voxels = np.rint(transform(np.linalg.inv(matrix), places)).astype(np.intp)
    in_view = within(voxels, volume.shape)
    return volume.channels[:, *voxels * in_view] * in_view, in_view


def is_stripped(volume: Volume, matrix: NDArray, prior: Prior) -> bool:
    """Tell whether the scalp's place has signal under half as often as the cortex's.

    ``matrix`` (4, 4) maps voxels to atlas mm. A slab amid zeros has lost both alike.
    """

    def share(nearest: float, farthest: float) -> float:
        values, in_view = values_at(volume, matrix, prior.points(nearest, farthest))
        return np.count_nonzero(values.any(axis=0)) / max(in_view.sum(), 1)

    return 2 * share(*LAYER_EDGES[2:]) < share(*_CORTEX)


def is_tight(sample: Sample, values: NDArray, depth: NDArray) -> bool:
    """Tell whether only the brain is left in a stripped scan's sample, which has no zeros.

    ``values`` (n, channels) are its corrected intensities, and ``depth`` (n,) is in atlas mm.
    """
    deep = np.median(values[depth >= min(depth.max() / 4, depth.max())], axis=0)
    dark = ramp((values / (deep + 1e-9)).max(axis=1), 1.1 * DARK, 0.9 * DARK)
    left = np.maximum(dark * (depth < SHALLOW), depth < FAR).sum()
    with_csf = all(CONTRASTS[name].csf == DARKER for name in sample.contrasts)
    return bool(left < (TIGHT_WITH_CSF if with_csf else TIGHT) * np.count_nonzero(depth > 0))


def outline_match(volume: Volume, matrix: NDArray, prior: Prior) -> float:
    """Score how far a stripped scan bulges and recedes where the atlas's brain does.

    It is the correlation of the two masks on the brain's ellipsoid, so that no ellipsoid scores.
    """
    brain, near = prior.points(), prior.points(-_BULGE, _BULGE)
    offsets = near - brain.mean(axis=1, keepdims=True)
    radii = np.sqrt((offsets * np.linalg.solve(5 * np.cov(brain), offsets)).sum(axis=0))
    places = near[:, np.abs(radii - 1) < 0.04].astype(np.float32)
    left = values_at(volume, matrix, places)[0][0] != 0
    (a, both), (_, b) = np.cov(left, prior.depth(places) > 0)
    return float(both / np.sqrt(a * b + 1e-12))
