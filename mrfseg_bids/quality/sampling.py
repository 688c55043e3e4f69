"""A sparse, regular sample of the brain's voxels, so that no figure needs the whole volume."""

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import BG, NB, UNCLASSIFIED
from ..engine.gain import SmoothGain

#: The sample's spacing in mm. It gives about 60,000 points in an adult's brain.
SPACING = 3.0


def is_brain(labels: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """GM, WM, CSF or a trained class. Meant for slices and samples."""
    return (labels != BG.label) & (labels != NB.label) & (labels != UNCLASSIFIED.label)


def strides(spacing: NDArray[np.float64], millimetres: float = SPACING) -> NDArray[np.intp]:
    """The whole number of voxels nearest to a length, along each axis; at least 1."""
    return np.maximum(1, np.rint(millimetres / spacing)).astype(np.intp)


def thin(array: NDArray, step: NDArray[np.intp]) -> NDArray:
    """A view of every ``step``-th voxel along the last three axes."""
    return array[..., :: step[0], :: step[1], :: step[2]]


def brain_points(labels: NDArray[np.uint8], spacing: NDArray[np.float64]) -> NDArray[np.intp]:
    """The sample's voxel indices, of shape (3, points)."""
    step = strides(spacing)
    return np.array(np.nonzero(is_brain(thin(labels, step)))) * step[:, None]


def voxels_of(labels: NDArray[np.uint8], label: int) -> NDArray[np.intp]:
    """All indices (3, n) of a rare label. Slice by slice, this needs no mask of the volume."""
    planes = (np.flatnonzero(plane == label) + n * plane.size for n, plane in enumerate(labels))
    return np.array(np.unravel_index(np.concatenate(list(planes)), labels.shape))


def at(array: NDArray | SmoothGain, points: NDArray[np.intp]) -> NDArray:
    """Values at indices (3, ...) into the last three axes. Indices beyond an edge take the edge."""
    if isinstance(array, SmoothGain):
        return array.at(points)
    flat = np.ravel_multi_index(tuple(points), array.shape[-3:], mode="clip")
    return array.reshape(*array.shape[:-3], -1).take(flat, axis=-1)


def at_most(points: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """An evenly spread subset of the points."""
    return points[:, :: max(1, -(-points.shape[1] // count))]


def brain_areas(labels: NDArray[np.uint8], spacing: NDArray[np.float64], axis: int) -> NDArray:
    """The brain's cross-section in cm² in each slice along an axis."""
    step = strides(spacing)
    step[axis] = 1
    others = tuple(a for a in range(3) if a != axis)
    cell = np.prod((spacing * step)[list(others)]) / 100
    return np.count_nonzero(is_brain(np.ascontiguousarray(thin(labels, step))), axis=others) * cell
