"""Lines to lay over a slice. As SVG paths they hide no voxel, however far it is enlarged."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

#: The width in mm of the Gaussian under which edges are found.
_EDGE_MM = 1.6
#: Edges lie where the slope is among this steepest share of the slice.
_STEEPEST = 0.2

Mask = NDArray[np.bool_]


def _runs(sides: Mask) -> Iterator[tuple[int, int, int]]:
    """The row, start and length of each unbroken run."""
    rows, ends = np.nonzero(np.diff(sides, axis=1, prepend=False, append=False))
    return zip(rows[::2].tolist(), ends[::2].tolist(), np.diff(ends)[::2].tolist(), strict=True)


def outline(inside: Mask, where: Mask | None = None) -> str:
    """The border between pixels, in their units. ``where`` keeps only some pixels' top and left."""
    top, left = (np.diff(inside, axis=axis, prepend=False, append=False) for axis in (0, 1))
    if where is not None:
        top, left = top[:-1] & where, left[:, :-1] & where
    level = (f"M{x} {y}h{length}" for y, x, length in _runs(top))
    upright = (f"M{x} {y}v{length}" for x, y, length in _runs(left.T))
    return "".join((*level, *upright))


def edges(picture: NDArray, pixel_mm: NDArray[np.float64]) -> str:
    """A picture's strong edges: where its Laplacian changes sign on a steep slope."""
    if min(picture.shape) < 2:
        return ""
    smooth = ndimage.gaussian_filter(picture.astype(np.float32), _EDGE_MM / pixel_mm)
    slopes = np.gradient(smooth, *pixel_mm)
    bend = sum(np.gradient(slopes[axis], pixel_mm[axis], axis=axis) for axis in (0, 1))
    steep = np.hypot(*slopes)
    return outline(np.greater(bend, 0), steep > np.quantile(steep, 1 - _STEEPEST))
