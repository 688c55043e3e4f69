"""The regions of the atlas.

Its structures lack the ventricles, so those are grown through its tissue maps from a few landmarks.
The maps are symmetric: only one side is worked out, with the left's codes.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.region_table import Code
from ..atlas.structures import BRAIN_HIGH, BRAIN_LOW, HINDBRAIN, atlas_box
from ..types import FULL, Atlas
from .flood import flood

#: Places within each region, in mm from the midline, forward and upward.
CAVITIES = {
    Code.LATERAL_VENTRICLE: ((6, 12, 12), (20, -32, 21), (34, -10, -24)),
    Code.THIRD_VENTRICLE: ((0, -4, -4), (0, -2, -12), (0, -2, 4), (0, -22, 2)),
    Code.FOURTH_VENTRICLE: ((0, -46, -32), (0, -37, -21), (0, -45, -42)),
    # The cisterns into which the ventricles open, or from which only a membrane parts them.
    Code.CSF: (
        *((0, -22, 14), (0, -30, 7), (0, -37, -4), (0, -46, 8), (14, -30, -16), (22, -22, -12)),
        *((0, -14, -16), (0, 8, -14), (0, -48, -50)),
    ),
}
#: CSF up to this many mm from a ventricle of the atlas may belong to it.
REACH = 2
_TEMPORAL = Code.HIPPOCAMPUS, Code.AMYGDALA
#: For each code in ``Template.solid``, the region of the WM there.
WHITE = np.full(256, Code.WHITE_MATTER, np.uint8)
WHITE[[Code.CEREBELLAR_CORTEX, Code.BRAINSTEM]] = Code.CEREBELLAR_WHITE_MATTER, Code.BRAINSTEM


@dataclass(frozen=True)
class Template:
    """One side of the atlas, from the midline outward.

    ``solid`` holds the GM region that each place belongs or lies nearest to, the deep nuclei
    apart, and ``fluid`` the CSF region. ``cavities`` is ``fluid`` where CSF is expected, else 0.
    ``tissues`` holds the shares of GM and WM.
    """

    solid: NDArray[np.uint8]
    fluid: NDArray[np.uint8]
    cavities: NDArray[np.uint8]
    tissues: NDArray[np.uint8]

    def at(self, places: NDArray[np.float32]) -> NDArray[np.uint8]:
        """``solid``, ``fluid`` and ``cavities`` (3, i, j, k) at places (3, i, j, k) on any side."""
        found = np.empty(places.shape, np.uint8)
        for plane, own_places in enumerate(places.swapaxes(0, 1)):
            index = voxels_at(own_places)
            found[:, plane] = [own.take(index) for own in (self.solid, self.fluid, self.cavities)]
        return found


def voxels_at(places: NDArray[np.float32]) -> NDArray[np.intp]:
    """The flat index in a template's side of the voxel nearest to places (3, ...) on any side."""
    x, y, z = places
    voxels = [(mm + 0.5).astype(np.intp) for mm in (np.abs(x), y - BRAIN_LOW[1], z - BRAIN_LOW[2])]
    return np.ravel_multi_index(voxels, tuple(BRAIN_HIGH - (0, *BRAIN_LOW[1:]) + 1), mode="clip")


@functools.lru_cache(maxsize=1)
def template_of(atlas: Atlas) -> Template:
    """The template, derived once in a process."""
    assert atlas.structures is not None
    half = atlas_box(atlas, (-BRAIN_HIGH[0], *BRAIN_LOW[1:]), (0, *BRAIN_HIGH[1:]))
    maps: tuple[NDArray, ...] = atlas.gm, atlas.wm, atlas.structures, atlas.brain
    gm, wm, codes, brain = (np.ascontiguousarray(values[half][::-1]) for values in maps)
    tissue = np.minimum(gm, FULL - wm) + wm
    solid, fluid = _solid(codes, tissue), _fluid(codes, FULL - tissue, brain)
    cavities = fluid * (tissue < FULL // 2)
    return Template(solid, fluid, cavities, np.array([gm, wm]))


def _voxels(places: tuple) -> tuple[NDArray[np.intp], ...]:
    return tuple((np.array(places) - (0, *BRAIN_LOW[1:])).T)


def _solid(codes: NDArray[np.uint8], tissue: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Spread the cerebrum, the cerebellum and the brainstem over all places."""
    hind, temporal = (np.isin(codes, own, kind="table") for own in (HINDBRAIN, _TEMPORAL))
    seeds = np.where(hind, codes, (codes > 0) * np.uint8(Code.CORTEX))
    # The brainstem does not spread into the WM above it.
    height = (tissue > 0.8 * FULL) * (seeds != Code.BRAINSTEM) + np.uint8(1)
    return np.where(temporal, codes, flood(seeds, height))


def _fluid(
    codes: NDArray[np.uint8], csf: NDArray[np.uint8], brain: NDArray[np.bool_]
) -> NDArray[np.uint8]:
    seeds = (~brain & (csf == FULL) | (codes == Code.CORTEX) & (csf < FULL // 2)) * np.uint8(
        Code.CSF
    )
    for code, places in CAVITIES.items():
        seeds[_voxels(places)] = code
    # Open CSF is level, so that cavities with no wall between them meet half way.
    found = flood(seeds, np.minimum(csf, 3 * FULL // 4) * (csf > 0.1 * FULL))
    near = ndimage.maximum_filter((found > 0) & (found != Code.CSF), 2 * REACH + 1)
    found = flood(found, near.view(np.uint8))
    return np.where(near, found, np.uint8(Code.CSF))
