"""Lines to lay over a slice. As SVG paths they hide no voxel, however far it is enlarged."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

#: The width in pixels of the Gaussian under which edges are found.
_EDGE = 1.6
#: Edges lie where the slope is among this steepest share, and over this many greys a pixel.
_STEEPEST, _LEAST_SLOPE = 0.2, 2.0

Mask = NDArray[np.bool_]


def _runs(sides: Mask) -> Iterator[tuple[int, int, int]]:
    """Return the row, start and length of each unbroken run."""
    rows, ends = np.nonzero(np.diff(sides, axis=1, prepend=False, append=False))
    return zip(rows[::2].tolist(), ends[::2].tolist(), np.diff(ends)[::2].tolist(), strict=True)


def outline(inside: Mask, where: Mask | None = None) -> str:
    """Trace a 2D mask's border as an SVG path in pixels, at the top and left of ``where``."""
    top, left = (np.diff(inside, axis=axis, prepend=False, append=False) for axis in (0, 1))
    if where is not None:
        top, left = top[:-1] & where, left[:, :-1] & where
    level = (f"M{x} {y}h{length}" for y, x, length in _runs(top))
    upright = (f"M{x} {y}v{length}" for x, y, length in _runs(left.T))
    return "".join((*level, *upright))


def ring(x: float, y: float, across: float, up: float) -> str:
    """Trace as an SVG path the ellipse with this centre and these radii, in pixels."""
    arc = f"A{across:.1f} {up:.1f} 0 0 0"
    left, right = (f"{x + side * across:.1f} {y:.1f}" for side in (-1, 1))
    return f"M{left}{arc} {right}{arc} {left}"


def edges(picture: NDArray) -> str:
    """Trace as an SVG path where a picture's Laplacian changes sign on a steep slope."""
    smooth = ndimage.gaussian_filter(picture.astype(np.float32), _EDGE)
    slope = np.hypot(*(ndimage.sobel(smooth, axis) for axis in (0, 1))) / 8
    steep = slope > max(_LEAST_SLOPE, float(np.quantile(slope, 1 - _STEEPEST)))
    return outline(ndimage.laplace(smooth) > 0, steep)
