"""How far one channel lies from another.

Each octant of the brain is shifted by whole voxels to the peak of the mutual information between
the two. Octants show a rotation as well as a translation. Whole voxels need no interpolation,
whose smoothing of the noise would favour a shift where there is none.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .sampling import at, at_most

_BINS = 16
_POINTS = 2000  # in each octant
_FEWEST_POINTS = 300
_STEPS_MM = np.array([1, 2, 3, 5, 8, 12])
_ROUNDS = 4
#: The rise in mutual information (nats) that a step must bring: above its sampling error.
_RISE = 0.02


def channel_shift(
    images: Sequence[NDArray[np.float32]],
    gains: Sequence[NDArray[np.float32]],
    points: NDArray[np.intp],
    spacing: NDArray[np.float64],
) -> float | None:
    """Return the median of the octants' shifts in mm, or None if the brain is too small.

    ``gains`` holds the two images' fields, and ``points`` (3, n) samples the brain.
    """
    side = points > np.median(points, axis=1, keepdims=True)
    octant = side[0] * 4 + side[1] * 2 + side[2]
    shifts = []
    for number in range(8):
        part = at_most(points[:, octant == number], _POINTS)
        if part.shape[1] >= _FEWEST_POINTS:
            gain = np.array([at(field, part) for field in gains])
            shift = _best_shift(images[0], images[1], gain, part, spacing)
            shifts.append(np.linalg.norm(shift * spacing))
    return float(np.median(shifts)) if shifts else None


def _best_shift(
    first: NDArray[np.float32],
    second: NDArray[np.float32],
    gain: NDArray[np.float32],
    points: NDArray[np.intp],
    spacing: NDArray[np.float64],
) -> NDArray[np.intp]:
    """Climb by the best step along any axis until none is worth taking."""
    fixed = at(first, points) / gain[0]
    fixed_bins = _bins(fixed, np.percentile(fixed, [1, 99]))
    limits = np.percentile(at(second, points) / gain[1], [1, 99])
    steps = _steps(spacing)
    shift = np.zeros(3, dtype=np.intp)
    for _ in range(_ROUNDS):
        moved = at(second, points[:, None, :] + (shift + steps).T[:, :, None]) / gain[1]
        information = _mutual_information(fixed_bins, _bins(moved, limits))
        if information.max() < information[0] + _RISE:
            break
        shift += steps[information.argmax()]
    return shift


def _steps(spacing: NDArray[np.float64]) -> NDArray[np.intp]:
    """Candidate steps in voxels, (n, 3). The first is no step."""
    steps = [np.zeros(3, dtype=np.intp)]
    for unit, size in zip(np.eye(3, dtype=np.intp), spacing, strict=True):
        for length in {max(1, round(mm / size)) for mm in _STEPS_MM}:
            steps += [length * unit, -length * unit]
    return np.array(steps)


def _bins(values: NDArray[np.float32], limits: NDArray) -> NDArray[np.intp]:
    low, high = map(float, limits)
    scaled = (values - low) / ((high - low) or 1.0) * _BINS
    return np.clip(scaled, 0, _BINS - 1).astype(np.intp)


def _mutual_information(fixed: NDArray[np.intp], moved: NDArray[np.intp]) -> NDArray[np.float64]:
    """Score bins (points,) against each row of bins (n, points), up to a constant."""
    count, size = moved.shape
    cells = (np.arange(count)[:, None] * _BINS + fixed) * _BINS + moved
    joint = np.bincount(cells.ravel(), minlength=count * _BINS**2).reshape(count, _BINS, _BINS)
    return _entropy(joint.sum(axis=1) / size) - _entropy(joint.reshape(count, -1) / size)


def _entropy(shares: NDArray[np.float64]) -> NDArray[np.float64]:
    return -(shares * np.log(np.maximum(shares, 1e-12))).sum(axis=1)
