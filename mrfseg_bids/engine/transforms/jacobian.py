"""How much of the scan each voxel of the atlas stands for."""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Lattice
from ..types import Normalisation


def jacobian(warp: Normalisation, onto: Lattice) -> NDArray[np.float32]:
    """The scan's voxels per voxel of the atlas (i, j, k), on a lattice of the atlas's voxels.

    A map that is sampled at ``to_scan``, times this, has the sum that it had in the scan. Times
    the scan's voxel in mm³ it is the Jacobian determinant, by which morphometry modulates.
    """
    nodes, voxels = warp.to_scan.nodes, warp.to_scan.places
    cells = Lattice(nodes.first + nodes.step / 2, nodes.step, tuple(n - 1 for n in nodes.shape))
    (a, b, c), (d, e, f), (g, h, i) = (_slopes(voxels, axis) for axis in (1, 2, 3))
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    return cells.resampled(np.abs(determinant) / np.float32(nodes.step.prod()), onto)


def _slopes(values: NDArray[np.float32], along: int) -> NDArray[np.float32]:
    """The rise per step along an axis, at the middle of each cell between the nodes."""
    for axis in (1, 2, 3):
        before, after = (values[(slice(None),) * axis + (part,)] for part in np.s_[:-1, 1:])
        values = after - before if axis == along else (after + before) / 2
    return values
