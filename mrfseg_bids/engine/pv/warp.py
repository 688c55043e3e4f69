"""A smooth displacement that refines the atlas's affine placement."""

import numpy as np
from numpy.typing import NDArray

from .mesh import Mesh, along_axes
from .placement import transform

#: Widths in mm of the Gaussians that smooth each step, and the displacement after it.
STEP_SMOOTHING, FIELD_SMOOTHING = 9.0, 4.0
#: Holds back the step where the image says little, in ml / mm².
DAMPING = 0.004
REACH = 2.0


class Warp:
    """Each node's place in the atlas, as ``field`` (*mesh.shape, 3) in mm."""

    def __init__(self, mesh: Mesh, matrix: NDArray[np.float64]) -> None:
        self._affine = transform(mesh.nodes(), matrix).reshape(*mesh.shape, 3)
        self._step_filter, self._field_filter = (
            [rows / rows.sum(axis=1, keepdims=True) for rows in mesh.gaussians(mm)]
            for mm in (STEP_SMOOTHING, FIELD_SMOOTHING)
        )
        self.field = self._affine

    def update(self, forces: NDArray[np.float64], sample_ml: float) -> None:
        """Step along the gradient (3 components) over its squared length (a fourth)."""
        smooth = along_axes(forces * sample_ml, self._step_filter)
        step = REACH * smooth[..., :3] / (smooth[..., 3:] + DAMPING)
        shift = along_axes(self.field - self._affine + step, self._field_filter)
        self.field = np.ascontiguousarray(self._affine + shift, np.float32)
