"""Where the atlas expects each deep nucleus."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..grids.trilinear import sample
from ..types import FULL, Atlas
from .parcels import BASAL_PLANE, atlas_box, grey_share, soften_in_tissue, symmetric
from .refinement import ReferenceMaps


@dataclass(frozen=True)
class Nucleus:
    """FreeSurfer's codes, and the power that draws in a parcel which overlaps its neighbours."""

    left: int
    right: int
    tightness: float


THALAMUS = Nucleus(10, 49, 1.0)
CAUDATE = Nucleus(11, 50, 2.0)
PUTAMEN = Nucleus(12, 51, 2.5)
PALLIDUM = Nucleus(13, 52, 2.5)
ACCUMBENS = Nucleus(26, 58, 2.0)
NUCLEI = (THALAMUS, CAUDATE, PUTAMEN, PALLIDUM, ACCUMBENS)

#: The corners of the part of the atlas that holds the nuclei, in mm.
LOW, HIGH = (-40, -40, -18), (40, 30, 30)


@dataclass(frozen=True)
class NucleiPrior:
    """``maps`` (m, a, b, c) holds, from ``LOW`` on, each nucleus's probability and then the share
    of WM in the atlas's tissue. ``reference`` is what the warp is refined against.
    """

    maps: NDArray[np.float32]
    reference: ReferenceMaps

    def at(self, places: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the maps' values (m, n) at places (3, n) in atlas mm."""
        return sample(self.maps, places, LOW)


@functools.lru_cache(maxsize=1)
def nuclei_prior(atlas: Atlas) -> NucleiPrior:
    """Derive the prior of the nuclei from the atlas's parcels, once in a process."""
    assert atlas.parcels is not None
    box = atlas_box(atlas, LOW, HIGH)
    gm, wm = (np.ascontiguousarray(m[box]) / np.float32(FULL) for m in (atlas.gm, atlas.wm))
    parcels = _trim(atlas.parcels[box].copy())
    inside = np.array([symmetric(parcels, n.left, n.right) for n in NUCLEI])
    # The caudate alone is as grey as the cortex, so the maps have its edge better than its parcel.
    inside[NUCLEI.index(CAUDATE)] *= grey_share(gm, wm)
    soft = soften_in_tissue(inside, gm + wm)
    # Only outer edges are drawn in, so that no seam opens between two nuclei.
    total = np.sum(soft, axis=0)
    nuclei = [own * total ** (n.tightness - 1) for n, own in zip(NUCLEI, soft, strict=True)]
    maps = np.stack([*nuclei, (wm + 0.05) / (wm + gm + 0.1)])
    return NucleiPrior(maps, ReferenceMaps(wm, wm + gm, LOW, 1.0))


def _trim(parcels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Take the basal forebrain out of the striatum, and the septum out of the accumbens."""
    x, y, z = np.ogrid[*map(slice, LOW, np.add(HIGH, 1))]
    accumbens = (parcels == ACCUMBENS.left) | (parcels == ACCUMBENS.right)
    parcels[(z < BASAL_PLANE) | accumbens & ((np.abs(x) < 5) | (y < 6))] = 0
    return parcels
