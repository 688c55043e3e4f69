"""A sparse, regular sample of the brain's voxels, so that no figure needs the whole volume."""

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import BG, NB, UNCLASSIFIED
from ..engine.gain import SmoothGain
from ..engine.grids.lattice import strides

#: The sample's spacing in mm. It gives about 60,000 points in an adult's brain.
SPACING = 3.0


def is_brain(labels: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Tell which labels are GM, WM, CSF, lesion or a trained class, in a slice or a sample."""
    return (labels != BG.label) & (labels != NB.label) & (labels != UNCLASSIFIED.label)


def thin(array: NDArray, step: NDArray[np.intp]) -> NDArray:
    """Return a view of every ``step``-th voxel along the last three axes."""
    return array[..., :: step[0], :: step[1], :: step[2]]


def brain_points(labels: NDArray[np.uint8], spacing: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return the indices (3, n) of the brain's voxels, about ``SPACING`` mm apart."""
    step = strides(spacing, SPACING)
    return np.array(np.nonzero(is_brain(thin(labels, step)))) * step[:, None]


def voxels_of(labels: NDArray[np.uint8], label: int) -> NDArray[np.intp]:
    """Return all indices (3, n) of a rare label, slice by slice, with no mask of the volume."""
    planes = (np.flatnonzero(plane == label) + n * plane.size for n, plane in enumerate(labels))
    return np.array(np.unravel_index(np.concatenate(list(planes)), labels.shape))


def at(array: NDArray | SmoothGain, points: NDArray[np.intp]) -> NDArray:
    """Read the last three axes at indices (3, ...). Indices beyond an edge take the edge."""
    if isinstance(array, SmoothGain):
        return array.at(points)
    flat = np.ravel_multi_index(tuple(points), array.shape[-3:], mode="clip")
    return array.reshape(*array.shape[:-3], -1).take(flat, axis=-1)


def at_most(points: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Return at most ``count`` of some points (3, n), evenly spread."""
    return points[:, :: max(1, -(-points.shape[1] // count))]


def brain_areas(labels: NDArray[np.uint8], spacing: NDArray[np.float64], axis: int) -> NDArray:
    """Return the brain's cross-section in cm² in each slice along an axis."""
    step = strides(spacing, SPACING)
    step[axis] = 1
    others = tuple(a for a in range(3) if a != axis)
    cell = np.prod((spacing * step)[list(others)]) / 100
    return np.count_nonzero(is_brain(np.ascontiguousarray(thin(labels, step))), axis=others) * cell
