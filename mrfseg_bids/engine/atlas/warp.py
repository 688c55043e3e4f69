"""The coarse warp: a smooth displacement that refines the atlas's affine placement.

With g the gradient of a voxel's log-likelihood with its place in the atlas, G_s a Gaussian filter
s mm wide, and sums taken at the nearest node and in ml, each step changes the displacement u to

    G_field (u + REACH G_step sum(g) / (G_step sum(|g|²) + DAMPING)).
"""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Lattice, transform
from ..grids.separable import blur
from ..types import Warp

#: The distance in mm between the nodes of the mesh that carries the warp and the bias field.
NODE_SPACING = 7.0
#: Widths in mm of the Gaussians that smooth each step, and the displacement after it.
STEP_SMOOTHING, FIELD_SMOOTHING = 9.0, 4.0
#: Holds back the step where the image says little, in ml / mm².
DAMPING = 0.004
#: The squared gradient overstates the curvature along any one axis; this makes up for it.
REACH = 2.0


class WarpFit:
    """The map ``to_atlas``, on a mesh. It starts as an affine one."""

    def __init__(self, mesh: Lattice, matrix: NDArray[np.float64]) -> None:
        self._affine = transform(matrix, mesh.points()).reshape(3, *mesh.shape)
        self.to_atlas = Warp(mesh, self._affine)

    def update(self, nodes: NDArray[np.int32], pull: NDArray[np.float32], sample_ml: float) -> None:
        """Follow the log-likelihood's gradient (3, n) at points near these nodes."""
        mesh = self.to_atlas.nodes
        forces = [np.bincount(nodes, row, mesh.size) for row in (*pull, np.square(pull).sum(0))]
        pooled = blur(np.reshape(forces, (4, *mesh.shape)), STEP_SMOOTHING / NODE_SPACING)
        step = REACH * pooled[:3] / (pooled[3] + DAMPING / sample_ml)
        shift = blur(self.to_atlas.places - self._affine + step, FIELD_SMOOTHING / NODE_SPACING)
        self.to_atlas = Warp(mesh, self._affine + shift)
