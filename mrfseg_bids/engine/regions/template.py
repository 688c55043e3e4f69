"""The regions of the atlas.

Its parcels lack the cerebellum and the ventricles, so those are grown through its tissue maps from
a few landmarks. The maps are symmetric: only one side is worked out, with the left's codes.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.region_table import Code
from ..atlas.parcels import (
    BASAL_PLANE,
    BRAIN_HIGH,
    BRAIN_LOW,
    TEMPORAL_HIGH,
    TEMPORAL_LOW,
    atlas_box,
    grey_share,
    soften,
    soften_in_tissue,
    symmetric,
)
from ..grids.lattice import Box
from ..types import FULL, Atlas
from .flood import flood
from .sides import RIGHT

#: Places within each region, in mm from the midline, forward and upward.
CEREBELLUM = ((20, -56, -36), (0, -58, -22), (30, -70, -40))
CAVITIES = {
    Code.LATERAL_VENTRICLE: ((6, 12, 12), (20, -32, 21), (34, -10, -24)),
    Code.THIRD_VENTRICLE: ((0, -4, -4), (0, -2, -12), (0, -2, 4), (0, -22, 2)),
    Code.FOURTH_VENTRICLE: ((0, -46, -32), (0, -37, -21), (0, -45, -42)),
    # The cisterns into which the ventricles open, or from which only a membrane parts them.
    Code.CSF: (
        *((0, -22, 14), (0, -30, 7), (0, -37, -4), (0, -46, 8), (14, -30, -16), (22, -22, -12)),
        *((0, -14, -16), (0, 8, -14), (0, -50, -54)),
    ),
}
#: CSF up to this many mm from a ventricle of the atlas may belong to it.
REACH = 2
#: The probability from which each parcel holds. The amygdala's takes in the cortex around it.
LEVELS = {Code.HIPPOCAMPUS: 0.5, Code.AMYGDALA: 0.75}
_BRAINSTEM = (-26, -58, -72), (26, -6, 4)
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
    half = atlas_box(atlas, (0, *BRAIN_LOW[1:]), BRAIN_HIGH)
    gm, wm = (np.ascontiguousarray(values[half]) for values in (atlas.gm, atlas.wm))
    tissue = np.minimum(gm, FULL - wm) + wm
    assert atlas.parcels is not None
    parcels = np.ascontiguousarray(atlas.parcels[half])
    solid = _solid(atlas, parcels, tissue, wm)
    fluid = _fluid(parcels, FULL - tissue, atlas.brain[half])
    cavities = fluid * (tissue < FULL // 2)
    return Template(solid, fluid, cavities, np.array([gm, wm]))


def _voxels(places: tuple) -> tuple[NDArray[np.intp], ...]:
    return tuple((np.array(places) - (0, *BRAIN_LOW[1:])).T)


def _part(low: tuple[int, ...], high: tuple[int, ...]) -> Box:
    """The side's share of a box that is centred on the midline."""
    return (
        slice(0, high[0] + 1),
        *map(slice, low[1:] - BRAIN_LOW[1:], high[1:] - BRAIN_LOW[1:] + 1),
    )


def _paint(labels: NDArray[np.uint8], code: int, inside: NDArray[np.bool_], box: tuple) -> None:
    """``inside`` covers a box that is centred on the midline."""
    labels[_part(*box)][inside[len(inside) // 2 :]] = code


def _paint_brainstem(seeds: NDArray[np.uint8], atlas: Atlas) -> None:
    """Its parcel spills across the cisterns onto the cerebellum's cortex, which holds no WM."""
    assert atlas.parcels is not None
    box = atlas_box(atlas, *_BRAINSTEM)
    white = soften(atlas.wm[box]) > 0.05 * FULL
    inside = symmetric(atlas.parcels[box], Code.BRAINSTEM, Code.BRAINSTEM) * white
    _paint(seeds, Code.BRAINSTEM, soften(inside) > 0.5, _BRAINSTEM)


def _paint_temporal(solid: NDArray[np.uint8], atlas: Atlas) -> None:
    """The amygdala lies behind the anterior commissure and below the basal forebrain. Its parcel
    goes on past both, into the piriform cortex and the claustrum.
    """
    assert atlas.parcels is not None
    box = atlas_box(atlas, TEMPORAL_LOW, TEMPORAL_HIGH)
    gm, wm = (values[box] / np.float32(FULL) for values in (atlas.gm, atlas.wm))
    _, y, z = np.ogrid[*map(slice, TEMPORAL_LOW, np.add(TEMPORAL_HIGH, 1))]
    for code, level in LEVELS.items():
        inside = symmetric(atlas.parcels[box], code, RIGHT[code]) * grey_share(gm, wm)
        if code == Code.AMYGDALA:
            inside *= (y < 0) & (z < BASAL_PLANE)
        _paint(
            solid, code, soften_in_tissue(inside, gm + wm) > level, (TEMPORAL_LOW, TEMPORAL_HIGH)
        )


def _solid(
    atlas: Atlas, parcels: NDArray[np.uint8], tissue: NDArray[np.uint8], wm: NDArray[np.uint8]
) -> NDArray[np.uint8]:
    seeds = (parcels > 0) * (parcels != Code.BRAINSTEM) * np.uint8(Code.CORTEX)
    seeds[_voxels(CEREBELLUM)] = Code.CEREBELLAR_CORTEX
    _paint_brainstem(seeds, atlas)
    # The height is like a T1 image, on which the tentorium is dark. The brainstem does not spread.
    height = (tissue // 2 + wm // 2) * (tissue > 0.8 * FULL) * (seeds != Code.BRAINSTEM)
    solid = flood(flood(seeds, height), np.ones_like(height))
    _paint_temporal(solid, atlas)
    return np.ascontiguousarray(solid)


def _fluid(
    parcels: NDArray[np.uint8], csf: NDArray[np.uint8], brain: NDArray[np.bool_]
) -> NDArray[np.uint8]:
    seeds = (~brain & (csf == FULL) | (parcels == 42) & (csf < FULL // 2)) * np.uint8(Code.CSF)
    for code, places in CAVITIES.items():
        seeds[_voxels(places)] = code
    # Open CSF is level, so that cavities with no wall between them meet half way.
    found = flood(seeds, np.minimum(csf, 3 * FULL // 4) * (csf > 0.1 * FULL))
    near = ndimage.maximum_filter((found > 0) & (found != Code.CSF), 2 * REACH + 1)
    found = flood(found, near.view(np.uint8))
    return np.where(near, found, np.uint8(Code.CSF))
