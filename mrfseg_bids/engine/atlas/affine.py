"""Fit an affine map from a head to the atlas, whatever the contrast.

The map A and a histogram T for each class c of the prior p together maximise

    (ml / INDEPENDENT_ML) sum_n log sum_c p_c(A x_n) T_c(bin_n) - |z(A)|² / 2,

where x_n are points of the head, each standing for some ml, and z says how unusual a head A is.
This needs no template of the same contrast, and suits slabs and stripped images too.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import transform
from .match import Binned, match
from .prior import CLASSES, Prior

#: The atlas is larger than a typical head, by this factor in each direction.
USUAL_SCALE = 1.07
#: Standard deviations expected of the log scale, of stretch and shear, and of rotation (radians).
SPREADS = (0.08, 0.05, 0.35)
#: The volume in ml that counts as one independent observation.
INDEPENDENT_ML = 2.0
#: Each step is this share of Gauss-Newton's, plus this share of the step before.
STRIDE, MOMENTUM = 0.8, 0.6
#: The curvature is taken anew after so many steps, and so many of the last ones shrink toward 0.
_RENEWAL, _LANDING = 8, 6
#: No step moves the points at about this radius farther than this.
_RADIUS_MM, _LONGEST_MM = 40, 8


@dataclass(frozen=True)
class Pose:
    """A (3, 4) map from mm about the head's middle to atlas mm, its densities and its score."""

    matrix: NDArray[np.float64]
    table: NDArray
    score: float


def _z_scores(matrices: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return how far (m, 3, 4) maps are from a usual head, as (m, 19) z-scores."""
    linear = matrices[:, :, :3] / USUAL_SCALE
    flipped = linear.transpose(0, 2, 1)
    strain = (flipped @ linear - np.eye(3)) / 2
    size = np.trace(strain, axis1=1, axis2=2)[:, None] / 3
    shape = strain.reshape(-1, 9) - size * np.eye(3).ravel()
    turn = (linear - flipped).reshape(-1, 9) / np.sqrt(8)
    return np.hstack([size / SPREADS[0], shape / SPREADS[1], turn / SPREADS[2]])


class AffineFit:
    """Points (3, n) of a head in mm, each standing for ``ml``, to be matched with a prior.

    Their intensities are ``binned`` among ``count`` bins.
    """

    def __init__(self, points: NDArray, binned: Binned, count: int, ml: float, prior: Prior):
        self.points, self.prior, self.weight = points, prior, ml / INDEPENDENT_ML
        self.binned, self.count = binned, count
        self._lever = np.vstack([points, np.ones(points.shape[1], np.float32)])

    def _evaluate(self, matrix: NDArray[np.float64], table: NDArray) -> tuple[Pose, NDArray]:
        """Score a map under a table, and improve the table by one EM step."""
        total, counts, pull = match(self.prior, transform(matrix, self.points), self.binned, table)
        counts += 0.05
        score = self.weight * total - (_z_scores(matrix[None]) ** 2).sum() / 2
        return Pose(matrix, counts / counts.sum(axis=0), score), pull

    def start(self, matrix: NDArray[np.float64]) -> Pose:
        """Score a map under densities learnt from that map alone."""
        flat = np.ones((self.count, CLASSES))
        return self._evaluate(matrix, self._evaluate(matrix, flat)[0].table)[0]

    def climb(self, pose: Pose, steps: int) -> Pose:
        """Improve a map and its densities together.

        No step is tried and taken back, and none ends the climb early. So the result is a smooth
        function of the image, and starts that lie close together end closer still.
        """
        matrix, table, velocity = pose.matrix, pose.table, np.zeros(12)
        for step in range(steps):
            pose, pull = self._evaluate(matrix, table)
            z = _z_scores(matrix + 1e-5 * np.eye(13, 12, -1).reshape(13, 3, 4))
            jacobian = (z[1:] - z[0]) / 1e-5
            if step % _RENEWAL == 0:
                scores = (pull[:, None] * self._lever).reshape(12, -1)
                curvature = self.weight * (scores @ scores.T) + jacobian @ jacobian.T
                inverse = np.linalg.inv(curvature + 1e-3 * np.eye(12))
            gradient = self.weight * (pull @ self._lever.T).ravel() - jacobian @ z[0]
            velocity = MOMENTUM * velocity + STRIDE * inverse @ gradient
            mm = np.linalg.norm(velocity.reshape(3, 4) * (_RADIUS_MM, _RADIUS_MM, _RADIUS_MM, 1))
            velocity *= min(1, (steps - step) / min(_LANDING, steps / 3), _LONGEST_MM / (mm + 1e-9))
            matrix, table = matrix + velocity.reshape(3, 4), pose.table
        return replace(pose, matrix=matrix)
