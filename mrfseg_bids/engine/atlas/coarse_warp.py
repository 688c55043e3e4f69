"""The coarse warp: a smooth displacement that refines the atlas's affine placement.

With g the gradient of a voxel's log-likelihood with its place in the atlas, G_s a Gaussian filter
s mm wide, and sums taken at the nearest node and in ml, each step changes the displacement u to

    G_field (u + REACH G_step sum(g) / (G_step sum(|g|²) + DAMPING)).
"""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine, Floats
from ..grids.separable import blur
from ..transforms.warp import Warp

#: The distance in mm between the nodes of the mesh that carries the warp and the bias field.
NODE_SPACING = 7.0
#: Widths in mm of the Gaussians that smooth each step, and the displacement after it.
STEP_SMOOTHING, FIELD_SMOOTHING = 9.0, 4.0
#: Holds back the step where the image says little, in ml / mm².
DAMPING = 0.004
#: The squared gradient overstates the curvature along any one axis; this makes up for it.
REACH = 2.0


def step_warp(warp: Warp, affine: Affine, nodes: NDArray, gradient: Floats, ml: float) -> Warp:
    """Move a warp from voxels to atlas mm by one step, given the ``affine`` that it began as.

    ``gradient`` (3, n) is g at points of ``ml`` each, and ``nodes`` (n,) the node nearest to each.
    """
    mesh = warp.nodes
    sums = [np.bincount(nodes, row, mesh.size) for row in (*gradient, np.square(gradient).sum(0))]
    pooled = blur(np.reshape(sums, (4, *mesh.shape)), STEP_SMOOTHING / NODE_SPACING)
    step = REACH * pooled[:3] / (pooled[3] + DAMPING / ml)
    shift = blur(warp.displacement(affine) + step, FIELD_SMOOTHING / NODE_SPACING)
    return Warp.from_affine(affine, mesh, shift)
