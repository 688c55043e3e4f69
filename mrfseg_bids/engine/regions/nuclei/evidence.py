"""Gather the atlas's and the intensities' evidence at each voxel near the nuclei."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....core.tissues import GM, WM
from ...atlas.nuclei import NUCLEI, THALAMUS, NucleiPrior
from ...grids.lattice import Box, Lattice
from ...grids.sampling import ranks
from ...grids.separable import blur
from ...kernels.workers import Workers
from ...transforms.warp import Warp
from ...types import FULL, Segmentation, Volume
from .mixture import Classes

#: The classes that follow the nuclei: the WM, and any other GM.
WHITE, OTHER = len(NUCLEI), len(NUCLEI) + 1
#: The most that the atlas can claim for the nuclei, so that intensities can overrule it.
TRUST = 0.95
#: The width in mm of the Gaussian that takes the noise out of the intensities.
SMOOTHING = 0.8
#: WM is learnt only where the atlas has this share of it: beside the nuclei it is mixed with them.
PURE = 0.85
#: About how many voxels the intensities are learnt from.
SAMPLE_SIZE = 10_000
_NEAR = 0.003
#: So many voxels are taken at a time, for the cache to hold them.
_PART = 20_000


@dataclass(frozen=True)
class Evidence:
    """What was found at ``voxels``, three arrays of n indices.

    ``maps`` holds the prior's there, and ``expected`` its probability of any nucleus. ``values``
    (channels, n) are the intensities on the scale of ``classes``, and ``smooth`` those denoised.
    """

    voxels: tuple[NDArray[np.intp], ...]
    maps: NDArray[np.float32]
    expected: NDArray[np.float32]
    values: NDArray[np.float32]
    smooth: NDArray[np.float32]
    classes: Classes

    def posteriors(self, workers: Workers, trust: ArrayLike = TRUST) -> NDArray[np.float32]:
        """Each class's probability (classes, n), with one trust in the atlas or one a nucleus."""

        def part(start: int, stop: int) -> NDArray[np.float32]:
            priors = _priors(self.maps[:, start:stop], trust)
            return self.classes.posteriors(self.smooth[:, start:stop], priors)

        count = len(self.expected)
        return np.hstack(workers.split(part, count, parts=1 + count // _PART))


def gather_evidence(
    volume: Volume,
    segmentation: Segmentation,
    warp: Warp,
    box: Box,
    prior: NucleiPrior,
    workers: Workers,
) -> Evidence | None:
    """Learn the classes' intensities. None if no nucleus is in view."""
    places = warp.on(Lattice.over(box)).reshape(3, -1)

    def look_up(start: int, stop: int) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        maps = prior.at(places[:, start:stop])
        near = np.flatnonzero(sum(maps[:WHITE]) > _NEAR)
        return start + near, maps.take(near, axis=1)

    found = workers.split(look_up, places.shape[1], parts=1 + places.shape[1] // _PART)
    near, maps = (np.ascontiguousarray(np.hstack(parts)) for parts in zip(*found, strict=True))
    expected = maps[:WHITE].sum(axis=0)

    gm, wm = (segmentation.maps[kind][box] / np.float32(FULL) for kind in (GM, WM))
    tissue = gm + wm
    solid, white = tissue.take(near) > 0.9, wm.take(near) > 0.5
    if not solid.any():
        return None
    values = _corrected(volume, segmentation, box)
    *sums, weight = workers.map(
        lambda own: blur(own * tissue, SMOOTHING / volume.spacing).take(near), [*values, 1]
    )
    smooth = np.array(sums) / (weight + 1e-6)

    pure = white * (maps[WHITE] > PURE) * (1 - expected) ** 4
    inside = np.unravel_index(near, gm.shape)
    voxels = tuple(index + part.start for index, part in zip(inside, box, strict=True))
    sample = np.flatnonzero(solid & (ranks(voxels, volume.centre) < SAMPLE_SIZE / solid.sum()))
    priors = _priors(maps[:, sample], TRUST)
    return Evidence(
        voxels=voxels,
        maps=maps,
        expected=expected,
        values=values.reshape(len(values), -1).take(near, axis=1),
        smooth=smooth,
        classes=_learn(smooth[:, sample], priors, white[sample], pure[sample]),
    )


def _corrected(volume: Volume, segmentation: Segmentation, box: Box) -> NDArray[np.float32]:
    """The intensities without the field, in standard deviations of WM from its mean."""
    white = segmentation.statistics[WM]
    scale = np.array([white.mean, np.sqrt(np.diag(white.covariance))], np.float32)
    mean, spread = scale[..., None, None, None]
    return (volume.channels[:, *box] / segmentation.gain[:, *box] - mean) / spread


def _priors(maps: NDArray[np.float32], trust: ArrayLike) -> NDArray[np.float32]:
    """Each class's probability. What the atlas holds as GM within a nucleus is the nucleus's."""
    nuclei = maps[:WHITE] * np.asarray(trust, np.float32).reshape(-1, 1)
    rest = 1 - nuclei.sum(axis=0)
    grey = rest * (1 - maps[WHITE]) * np.maximum(1 - maps[:WHITE].sum(axis=0), 0)
    return np.vstack([nuclei, rest - grey, grey])


def _learn(
    values: NDArray[np.float32],
    priors: NDArray[np.float32],
    white: NDArray[np.bool_],
    pure: NDArray[np.float32],
) -> Classes:
    """Start from the core of each class, and take one step of EM."""
    weights = priors**4
    weights[WHITE], weights[OTHER] = pure, weights[OTHER] * ~white
    weights = Classes.learn(values, weights).posteriors(values, priors)
    weights[WHITE] = pure
    classes = Classes.learn(values, weights)
    # The thalamus pales toward the internal capsule, farther than its core shows.
    classes.scatters[NUCLEI.index(THALAMUS)] *= 2
    return classes
