"""Carry a scan's images to the atlas's grid."""

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray

from ..engine.grids.lattice import Floats, Lattice, whole
from ..engine.grids.separable import apply_separable
from ..engine.transforms.warp import Warp
from ..engine.types import Atlas, Normalisation, Volume
from .grid import Grid

#: Voxels are averaged along an axis if this many of them make one of the atlas's.
_FINER = 1.25


def standard_grid(atlas: Atlas, mm: int) -> Grid:
    """Return the atlas's grid, or a coarser one of ``mm`` that starts at the same voxel."""
    voxels = Lattice.over(whole(atlas.gm.shape)).with_step(mm)
    return Grid.from_affine(voxels.shape, atlas.affine @ voxels.affine, "mni")


def _reversed(warp: Warp) -> Warp:
    """Return a map from the atlas's voxels, with their axes in canonical order."""
    nodes = Lattice(warp.nodes.first[::-1], warp.nodes.step[::-1], warp.nodes.shape[::-1])
    return Warp(nodes, np.ascontiguousarray(warp.places.transpose(0, 3, 2, 1)))


class Resampler:
    """Samples a volume's images at the atlas's voxels, by trilinear interpolation.

    Voxels that are smaller than the atlas's are first averaged to that size, and a coarser grid has
    the means of the atlas's voxels: neither aliases, and both keep a map's sum.
    """

    def __init__(self, volume: Volume, warp: Normalisation, atlas: Atlas) -> None:
        # The group level needs only the grid, and never imports numba.
        from ..engine.transforms.jacobian import jacobian_determinant

        to_scan = _reversed(warp.to_scan)
        self._voxels = Lattice.over(whole(atlas.gm.shape[::-1]))
        self._points = to_scan.on(self._voxels)
        self._seen = np.ones(self._voxels.shape, bool)
        for along, size in zip(self._points, volume.shape, strict=True):
            self._seen &= (along >= -0.5) & (along < size - 0.5)
        self._jacobian = jacobian_determinant(to_scan, self._voxels)
        self._jacobian *= np.float32(1000 * volume.voxel_ml)
        sides, box = voxel_sizes(atlas.affine).min() / volume.spacing, whole(volume.shape)
        self._cells = Lattice.over(box, np.where(sides >= _FINER, sides, 1))
        self._means = Lattice.over(box).mean(self._cells) if sides.max() >= _FINER else []

    def resampled(self, values: NDArray, mm: int, *, modulated: bool = False) -> Floats:
        """Resample a canonical array onto the ``standard_grid``, with 0 where nothing is seen."""
        cells = apply_separable(values, self._means)[None]
        out = self._cells.at(cells, self._points.reshape(3, -1)).reshape(self._voxels.shape)
        out *= self._seen
        if modulated:
            out *= self._jacobian
        coarse = self._voxels.with_step(mm)
        return out if mm == 1 else apply_separable(out, self._voxels.mean(coarse))
