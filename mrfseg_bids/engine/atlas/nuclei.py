"""Where the atlas expects each deep nucleus."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..grids.trilinear import sample
from ..types import FULL, Atlas
from .refinement import ReferenceMaps
from .structures import atlas_box, soften_in_tissue


@dataclass(frozen=True)
class Nucleus:
    """FreeSurfer's codes of a nucleus."""

    left: int
    right: int


THALAMUS = Nucleus(10, 49)
CAUDATE = Nucleus(11, 50)
PUTAMEN = Nucleus(12, 51)
PALLIDUM = Nucleus(13, 52)
ACCUMBENS = Nucleus(26, 58)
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
    """Derive the prior of the nuclei from the atlas's structures, once in a process."""
    assert atlas.structures is not None
    box = atlas_box(atlas, LOW, HIGH)
    gm, wm = (np.ascontiguousarray(m[box]) / np.float32(FULL) for m in (atlas.gm, atlas.wm))
    codes = np.ascontiguousarray(atlas.structures[box])
    inside = np.array([(codes == own.left) | (codes == own.right) for own in NUCLEI])
    maps = np.stack([*soften_in_tissue(inside, gm + wm), (wm + 0.05) / (wm + gm + 0.1)])
    return NucleiPrior(maps, ReferenceMaps(wm, wm + gm, LOW, 1.0))
