"""Place the atlas on the head with an affine map, whatever the contrast.

The measure is the likelihood of the intensities under the prior, each class having its own Parzen
density. It needs no template of the same contrast, and suits slabs and stripped images too.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..types import Volume
from ..workers import Workers
from .head import Head, Sample, draw_sample
from .histogram import Bins
from .prior import CLASSES, Prior, evidence

#: The atlas is larger than a typical head, by this factor in each direction.
USUAL_SCALE = 1.07
#: Standard deviations expected of the log scale, of stretch and shear, and of rotation (radians).
SPREADS = (0.08, 0.05, 0.35)
#: The volume in ml that counts as one independent observation.
INDEPENDENT_ML = 2.0
#: Where the middle of the upper head lies in the atlas, in mm.
ATLAS_MIDDLE = (0.0, -16.0, 0.0)
FINALISTS = 8


@dataclass(frozen=True)
class Pose:
    """A (3, 4) map from mm about the head's middle to atlas mm, its densities and its score."""

    matrix: NDArray[np.float64]
    table: NDArray[np.float64]
    score: float


@kernel
def transform(points: NDArray, matrix: NDArray) -> NDArray:
    """Apply an affine map to (n, 3) points."""
    out = np.empty_like(points)
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for a in range(3):
            out[n, a] = matrix[a, 0] * x + matrix[a, 1] * y + matrix[a, 2] * z + matrix[a, 3]
    return out


@kernel
def _scores(points: NDArray, pull: NDArray) -> NDArray:
    """Each point's gradient with the 12 entries of the map."""
    out = np.empty((len(points), 12))
    for n in range(len(points)):
        for a in range(3):
            for b in range(3):
                out[n, 4 * a + b] = pull[n, a] * points[n, b]
            out[n, 4 * a + 3] = pull[n, a]
    return out


def _oddness(matrices: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far (m, 3, 4) maps are from a usual head, as (m, 19) z-scores."""
    linear = matrices[:, :, :3] / USUAL_SCALE
    flipped = linear.transpose(0, 2, 1)
    strain = (flipped @ linear - np.eye(3)) / 2
    size = np.trace(strain, axis1=1, axis2=2)[:, None] / 3
    shape = strain.reshape(-1, 9) - size * np.eye(3).ravel()
    turn = (linear - flipped).reshape(-1, 9) / np.sqrt(8)
    return np.hstack([size / SPREADS[0], shape / SPREADS[1], turn / SPREADS[2]])


class _Problem:
    """One sample of the head, against one prior."""

    def __init__(self, sample: Sample, to_mm: NDArray[np.float64], prior: Prior, cells: int):
        self.points = transform(sample.voxels, to_mm)
        self.bins = Bins.covering(np.percentile(sample.values, 99.5, axis=0), cells, 32)
        self.index = self.bins.index(sample.values)
        self.weight = sample.ml / INDEPENDENT_ML
        self.prior = prior

    def _evaluate(self, matrix: NDArray[np.float64], table: NDArray) -> tuple[Pose, NDArray]:
        """Score a map under a table, and improve the table by one EM step."""
        pull = np.empty_like(self.points)
        places = transform(self.points, matrix)
        total, counts = evidence(0, len(pull), *self.prior.arrays, places, self.index, table, pull)
        counts += 0.05
        score = self.weight * total - (_oddness(matrix[None]) ** 2).sum() / 2
        return Pose(matrix, counts / counts.sum(axis=0), score), pull

    def start(self, matrix: NDArray[np.float64]) -> Pose:
        """Score a map under densities learnt from that map alone."""
        flat = np.ones((self.bins.count, CLASSES))
        return self._evaluate(matrix, self._evaluate(matrix, flat)[0].table)[0]

    def _newton_step(self, matrix: NDArray[np.float64], pull: NDArray) -> NDArray[np.float64]:
        scores = _scores(self.points, pull)
        oddness = _oddness(matrix + 1e-5 * np.eye(13, 12, -1).reshape(13, 3, 4))
        jacobian = (oddness[1:] - oddness[0]) / 1e-5
        curvature = self.weight * scores.T @ scores + jacobian @ jacobian.T + 1e-3 * np.eye(12)
        gradient = self.weight * scores.sum(axis=0) - jacobian @ oddness[0]
        return np.linalg.solve(curvature, gradient).reshape(3, 4)

    def climb(self, matrix: NDArray[np.float64], steps: int) -> Pose:
        """Improve a map and its densities together."""
        best, pull = self._evaluate(matrix, self.start(matrix).table)
        step, reach = self._newton_step(matrix, pull), 1.0
        for _ in range(steps):
            trial, pull = self._evaluate(best.matrix + reach * step, best.table)
            if trial.score > best.score:
                best, step, reach = trial, self._newton_step(trial.matrix, pull), reach * 1.4
            else:
                reach /= 3
        return best


def _rotation(axis: int, degrees: float) -> NDArray[np.float64]:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    about_x = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    return np.roll(about_x, axis, axis=(0, 1))


def _guesses(extent: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    """Maps to start from. Along an axis on which the head is cut short, it may lie anywhere."""
    anywhere = (-45, -30, -15, 0, 15, 30, 45, 60)
    shifts = [anywhere if extent[axis] < 100 else (0,) for axis in (0, 1)]
    shifts.append(anywhere if extent[2] < 140 else (-24, -12, 0, 12, 24))
    turns = [_rotation(0, pitch) for pitch in (-30, -15, 0, 15, 30)]
    turns += [_rotation(axis, angle) for axis in (1, 2) for angle in (-20, 20)]
    return [
        np.column_stack([USUAL_SCALE * turn, np.add(ATLAS_MIDDLE, shift)])
        for turn in turns
        for shift in itertools.product(*shifts)
    ]


def place_atlas(volume: Volume, head: Head, prior: Prior, workers: Workers) -> NDArray[np.float64]:
    """The (4, 4) map from the volume's voxels to atlas mm."""
    places = (np.argwhere(head.outline) * head.step) @ volume.affine[:3, :3].T
    upper = places[places[:, 2] > places[:, 2].max() - 160]  # leaves out neck and shoulders
    to_mm = volume.affine.copy()
    to_mm[:3, 3] = -upper.mean(axis=0)

    def problem(setting: tuple[int, float, int]) -> _Problem:
        count, blur, cells = setting
        vague = prior.blurred(blur) if blur else prior
        return _Problem(draw_sample(volume, head, count), to_mm, vague, cells)

    rough, fine = workers.map(problem, [(5000, 3.0, 100), (20000, 0.0, 400)])
    poses = workers.map(rough.start, _guesses(np.ptp(upper, axis=0)))
    for stage, keep, steps in ((rough, FINALISTS, 20), (fine, 2, 20)):
        poses = sorted(poses, key=lambda pose: -pose.score)[:keep]
        poses = workers.map(lambda pose: stage.climb(pose.matrix, steps), poses)  # noqa: B023
    best = max(poses, key=lambda pose: pose.score)
    return np.vstack([best.matrix, [0, 0, 0, 1]]) @ to_mm
