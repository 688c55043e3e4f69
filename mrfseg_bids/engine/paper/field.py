"""The field term: the prior on the log field (eq. 5), and its voxel-wise update (eq. 13, 14)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import kernel
from ..types import TissueModel
from .state import FIELD_LIMIT, State

#: Added to the variance of log intensities, so that images without noise have a finite precision.
_MIN_VARIANCE = 0.01**2


@dataclass(frozen=True)
class LogGaussians:
    """Eq. 13: the mean and inverse covariance of each class's log intensities.

    The last class, "unclassified", has no precision and so no say in the field. Neither has a
    voxel or a training point without a logarithm: one that is zero or negative in a channel.
    """

    means: NDArray[np.float64]
    precisions: NDArray[np.float64]

    @classmethod
    def train(cls, model: TissueModel) -> Self:
        """Estimate the means (classes, channels) and precisions from a model's training points."""
        classes, channels = len(model.points) + 1, len(model.contrasts)
        means, precisions = np.zeros((classes, channels)), np.zeros((classes, channels, channels))
        for index, points in enumerate(model.points.values()):
            logs = np.log(points[(points > 0).all(axis=1)], dtype=np.float64)
            if len(logs) > channels:
                means[index] = logs.mean(axis=0)
                covariance = np.cov(logs, rowvar=False) + _MIN_VARIANCE * np.eye(channels)
                precisions[index] = np.linalg.inv(covariance)
        return cls(means, precisions)


@kernel
def _relax(
    start: int,
    stop: int,
    colour: int,
    channels: NDArray[np.float32],
    labels: NDArray[np.uint8],
    means: NDArray[np.float64],
    eigenvalues: NDArray[np.float64],
    eigenvectors: NDArray[np.float64],
    couplings: tuple[float, float, float],
    diagonal: NDArray[np.float32],
    field: NDArray[np.float32],
) -> None:
    """Solve eq. 14 for the voxels of a colour, along the eigenvectors of the class's precision."""
    count = channels.shape[0]
    pull, residual, solution = np.empty(count), np.empty(count), np.empty(count)
    for row in range(start, stop):
        i, j = divmod(row, channels.shape[2])
        for k in range((i + j + colour) % 2, channels.shape[3], 2):
            label, has_log = labels[i + 1, j + 1, k + 1], True
            for c in range(count):
                pull[c] = 2 * (
                    couplings[0] * (field[c, i, j + 1, k + 1] + field[c, i + 2, j + 1, k + 1])
                    + couplings[1] * (field[c, i + 1, j, k + 1] + field[c, i + 1, j + 2, k + 1])
                    + couplings[2] * (field[c, i + 1, j + 1, k] + field[c, i + 1, j + 1, k + 2])
                )
                z = channels[c, i, j, k]
                has_log &= z > 0
                residual[c] = means[label, c] - np.log(z) if z > 0 else 0.0
                solution[c] = 0.0
            stiffness = 2 * (diagonal[0, i] + diagonal[1, j] + diagonal[2, k])
            for e in range(count):
                precision = eigenvalues[label, e] if has_log else 0.0
                along = 0.0
                for c in range(count):
                    along += eigenvectors[label, c, e] * (pull[c] + precision * residual[c])
                along /= max(stiffness + precision, 1e-12)
                for c in range(count):
                    solution[c] += eigenvectors[label, c, e] * along
            for c in range(count):
                field[c, i + 1, j + 1, k + 1] = min(max(solution[c], -FIELD_LIMIT), FIELD_LIMIT)


@dataclass(frozen=True)
class FieldTerm:
    """Eq. 5 as a quadratic form.

    ``couplings`` is alpha for the neighbours along each axis. The weight of a voxel's own square,
    alpha n + beta in eq. 14, is ``diagonal[0, i] + diagonal[1, j] + diagonal[2, k]``: it is lower
    at the volume's edges, where neighbours are missing.
    """

    couplings: tuple[np.float32, ...]
    diagonal: NDArray[np.float32]

    @classmethod
    def build(
        cls, shape: tuple[int, ...], spacing: NDArray[np.float64], alpha: float, beta: float
    ) -> Self:
        """Return the prior for a volume of this shape, with a voxel ``spacing`` in mm.

        Alpha weighs the squared gradient per mm, summed over the volume in cubic mm. So a field is
        as rough on one grid as on another, and on 1 mm cubes this is eq. 5.
        """
        couplings = alpha * spacing.prod() / spacing**2
        index = np.arange(max(shape))
        neighbours = np.array([(index > 0).astype(int) + (index < size - 1) for size in shape])
        diagonal = couplings[:, None] * neighbours + beta / 3
        return cls(tuple(couplings.astype(np.float32)), diagonal.astype(np.float32))

    def relax(self, state: State, gaussians: LogGaussians) -> None:
        """Update the state's field in place, by one sweep of eq. 14."""
        values, vectors = np.linalg.eigh(gaussians.precisions)
        data = (state.channels, state.labels, gaussians.means, values, vectors)
        state.red_black(_relax, *data, self.couplings, self.diagonal, state.field)
