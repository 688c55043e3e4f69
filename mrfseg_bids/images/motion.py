"""Tell in a few milliseconds whether two images on one grid line up, as two echoes do.

Whatever the contrasts, their edges lie in the same places. So the product of the edges' strengths
peaks at no shift, and a parabola through three shifts finds that peak between voxels.
"""

import numpy as np

from ..engine.grids.lattice import strides
from .frame import Frame
from .thumbnail import Values, values_along

_POINTS = 12_000
_STEP_MM = 1.3
#: Two echoes of one acquisition seem to lie up to 0.16 mm apart by this measure.
_ALIGNED_MM = 0.25
#: The least height of the peak above its neighbours, as a share. Unrelated edges have none.
_SHARP = 0.03


def apparent_move(frame: Frame, other: Values) -> tuple[float, float]:
    """Estimate the mean length in mm of two images' relative move, and its peak's sharpness.

    A move across thick slices counts for less, since the head's shape there mimics one. A move of
    more than about a voxel is misjudged, but has a flat peak.
    """
    points, spacing = frame.thumbnail.points(_POINTS, frame.thumbnail.head), frame.grid.spacing
    places = (points.T - points.mean(axis=1)) * spacing
    curvature, pull, motions, sharpness = np.zeros((6, 6)), np.zeros(6), [], []
    for axis, step in enumerate(strides(spacing, _STEP_MM)):
        a, b = (
            _edges(values_along(image, points, axis, np.arange(-1, 3) * step))
            for image in (frame.values, other)
        )
        level = 2 * a[1] * b[1]
        ahead, behind = a[1] * b[2] + a[0] * b[1], a[1] * b[0] + a[2] * b[1]
        direction = np.eye(3)[axis]
        motion = np.column_stack([np.tile(direction, (_POINTS, 1)), np.cross(places, direction)])
        bend, mm = (2 * level - ahead - behind).mean(), step * spacing[axis]
        curvature += max(bend, 1e-6) / mm**2 * motion.T @ motion
        pull += (ahead - behind) / (2 * mm) @ motion
        motions.append(motion * np.median(spacing) / max(spacing[axis], np.median(spacing)))
        sharpness.append(bend / (2 * level.mean() + 1e-12))
    move = np.linalg.lstsq(curvature, pull)[0]
    return float(np.linalg.norm(np.array(motions) @ move, axis=0).mean()), float(min(sharpness))


def _edges(values: Values) -> Values:
    """Return edge strengths of about 1, limited so that the scalp does not outweigh the brain."""
    sizes = np.abs(np.diff(values, axis=0))
    edges: Values = np.minimum(sizes / (sizes.mean() or 1), 4)
    return edges


def are_aligned(frame: Frame, other: Values, mm: float = _ALIGNED_MM) -> bool:
    """Return whether a canonical array on a frame's grid lines up with the frame within ``mm``."""
    length, sharpness = apparent_move(frame, other)
    coarseness = max(np.median(frame.grid.spacing) / _STEP_MM, 1)  # large voxels hide a small move
    return bool(length * np.sqrt(coarseness) < mm) and sharpness > _SHARP
