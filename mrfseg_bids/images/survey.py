"""Small samples of a canonical image, on which checks cost next to nothing."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Values = NDArray[np.float32]
Spacing = NDArray[np.float64]

_THUMBNAIL_MM = 5.0
#: The brain lies within this distance of the top of the head.
_BRAIN_HEIGHT_MM = 130.0
#: The side of a cube that fits in a head only around the deep brain.
_CUBE_MM = 90.0


def strides(spacing: Spacing, mm: float) -> NDArray[np.int64]:
    return np.maximum(np.round(mm / spacing), 1).astype(np.int64)


def thin(values: NDArray[Any], steps: NDArray[np.int64]) -> NDArray[Any]:
    """A copy of every few voxels."""
    return values[:: steps[0], :: steps[1], :: steps[2]].copy()


def air_limit(values: Values, axis: int | None = None) -> Values:
    """The intensity that parts air and bone from tissue: in all, or in each row."""
    bright = values >= np.minimum(values.mean(axis, keepdims=True), values.max(axis, keepdims=True))
    limit: Values = (
        0.3
        * (values * bright).sum(axis, keepdims=True)
        / bright.sum(axis, keepdims=True, dtype=np.float32)
    )
    return limit


@dataclass(frozen=True)
class Thumbnail:
    """Every ``steps``-th voxel. ``head`` is its tissue, and ``depth`` peaks amid the brain."""

    values: Values
    steps: NDArray[np.int64]
    spacing: Spacing
    head: NDArray[np.bool_]
    depth: Values

    @classmethod
    def of(cls, image: Values, spacing: Spacing) -> Self:
        steps = strides(spacing, _THUMBNAIL_MM)
        values, spacing = thin(image, steps), spacing * steps
        head = values >= air_limit(values)
        areas = head.sum(axis=(1, 2))
        top = np.flatnonzero(areas >= 0.1 * areas.max())[-1]
        upper = head.astype(np.float32)
        upper[: max(top - int(_BRAIN_HEIGHT_MM / spacing[0]), 0)] = 0
        depth = ndimage.uniform_filter(upper, strides(spacing, _CUBE_MM), mode="constant")
        return cls(values, steps, spacing, head, depth)

    def deepest(self, share: float) -> Values:
        """The values in a share of the head. A fifth is the deep brain with its ventricles."""
        return self.values[self.depth >= np.quantile(self.depth[self.head], 1 - share)]

    def points(self, count: int) -> NDArray[np.intp]:
        """Voxels (3, count) of the full image, at random in the head; some lie just beyond it."""
        cells, random = np.argwhere(self.head), np.random.default_rng(0)
        chosen = cells[np.sort(random.integers(len(cells), size=count))]
        points: NDArray[np.intp] = (
            chosen * self.steps + random.integers(self.steps, size=(count, 3)) - self.steps // 2
        ).T
        return points


def runs(image: Values, points: NDArray[np.intp], axis: int, offsets: NDArray[np.int64]) -> Values:
    """The values (offsets, n) along an axis from points (3, n), repeated beyond the edges."""
    places = np.clip(points, 0, np.array(image.shape)[:, None] - 1)
    along = np.clip(places[axis] + offsets[:, None], 0, image.shape[axis] - 1) - places[axis]
    stride = int(np.prod(image.shape[axis + 1 :]))
    return image.take(np.ravel_multi_index(tuple(places), image.shape) + along * stride)
