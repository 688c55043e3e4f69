"""Where a visit's own voxels lie in the common space."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Floats, Lattice
from ..grids.separable import apply_separable
from ..transforms.warp import Warp
from ..types import Segmentation, Volume
from .alignment import to_common
from .coarse import MARGIN_MM, classes_of, summed
from .template import Space


@dataclass(frozen=True)
class Voxels:
    """The flat indices of the voxels in which a visit's own fit has brain, their places (3, n) in
    the common space, and the ml of each. If the user has ``masked`` the brain, all stay in it.

    ``warp`` takes any voxel of the grid, whose size is ``shape``, to the common space.
    """

    index: NDArray[np.intp]
    points: Floats
    ml: float
    masked: bool
    warp: Warp
    shape: tuple[int, ...]

    @classmethod
    def of(cls, volume: Volume, fit: Segmentation, from_common: Warp) -> Self:
        box = fit.brain_box(MARGIN_MM / volume.spacing)
        inside = np.zeros(volume.shape, bool)
        held = inside[box] = (summed(fit, classes_of(fit), box) > 0) & volume.measured(box)
        coarse = volume.cells(box, from_common.nodes.step[0] / 2)
        warp = Warp(coarse, to_common(from_common, Warp.from_affine(volume.affine, coarse).places))
        matrices = coarse.linear(Lattice.over(box))
        points = np.array([apply_separable(axis, matrices)[held] for axis in warp.places])
        masked = volume.mask is not None
        return cls(np.flatnonzero(inside), points, volume.voxel_ml, masked, warp, volume.shape)

    def only(self, chosen: NDArray[np.intp]) -> Self:
        """Return some of the voxels."""
        return replace(self, index=self.index[chosen], points=self.points.take(chosen, axis=1))

    def place(self, voxels: NDArray[np.intp]) -> Floats:
        """Return the places (n, 3) in the common space of any voxels (3, n)."""
        return self.warp.at(voxels.astype(np.float32)).T

    def at(self, nodes: NDArray[np.intp], space: Space) -> NDArray[np.intp]:
        """Return the voxels (3, n) that lie at some nodes of a space, or else the nearest one."""
        places = space.points(nodes)
        offsets = np.abs(self.points - places.mean(axis=0, dtype=np.float32)[:, None]).max(axis=0)
        near = np.flatnonzero(
            offsets <= offsets.min() + np.ptp(places, axis=0).max() + space.grid.step[0]
        )
        inside = near[np.isin(space.grid.nearest(self.points[:, near]), space.index[nodes])]
        chosen = inside if len(inside) else [offsets.argmin()]
        return np.array(np.unravel_index(self.index[chosen], self.shape))
