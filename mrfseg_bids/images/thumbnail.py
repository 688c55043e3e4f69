"""Small samples of a canonical image, on which checks cost next to nothing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..engine.grids.extent import HEAD_HEIGHT_MM
from ..engine.grids.lattice import strides

Values = NDArray[np.float32]
Mask = NDArray[np.bool_]
Spacing = NDArray[np.float64]

_THUMBNAIL_MM = 5.0
#: The brain lies within this distance of the top of the head.
_BRAIN_HEIGHT_MM = 130.0
#: The side of a cube that fits in a head only around the deep brain.
_CUBE_MM = 90.0
_SAMPLE_POINTS = 30_000


def sampling_steps(image: Values) -> NDArray[np.int64]:
    """Return the step, alike along each axis, that leaves about 30,000 voxels or fewer."""
    return np.full(3, int((image.size / _SAMPLE_POINTS) ** (1 / 3)) + 1)


def subsample(values: NDArray[Any], steps: NDArray[np.int64]) -> NDArray[Any]:
    """Return a copy of every ``steps``-th voxel along each axis."""
    return values[:: steps[0], :: steps[1], :: steps[2]].copy()


def air_threshold(values: Values, axis: int | None = None) -> Values:
    """Return the intensity that parts air and bone from tissue: in all, or along ``axis``."""
    bright = values >= np.minimum(values.mean(axis, keepdims=True), values.max(axis, keepdims=True))
    total: Values = (values * bright).sum(axis, keepdims=True)
    return 0.3 * total / bright.sum(axis, keepdims=True, dtype=np.float32)


def tissue_mask(values: Values) -> NDArray[np.bool_]:
    """Return the voxels that are brighter than air, as are most neighbours, unlike in noise."""
    bright = values >= air_threshold(values)
    solid = bright & (ndimage.uniform_filter(bright.astype(np.float32), 3) > 0.5)
    return solid if solid.any() else bright


@dataclass(frozen=True)
class Thumbnail:
    """Every ``steps``-th voxel of an image, their ``spacing`` in mm, and a ``head`` mask."""

    values: Values
    steps: NDArray[np.int64]
    spacing: Spacing
    head: NDArray[np.bool_]

    @classmethod
    def of(cls, image: Values, spacing: Spacing) -> Self:
        """Sample a canonical image, whose voxels have a ``spacing`` in mm, about every 5 mm."""
        steps = strides(spacing, _THUMBNAIL_MM)
        values = subsample(image, steps)
        return cls(values, steps, spacing * steps, tissue_mask(values))

    def _below_top(self, mm: float) -> int:
        """Return the plane that lies so far below the top of the head, or the lowest."""
        areas = self.head.sum(axis=(1, 2))
        top = int(np.flatnonzero(areas >= 0.1 * areas.max())[-1])
        return max(top - int(mm / self.spacing[0]), 0)

    @cached_property
    def neck(self) -> int:
        """The number of planes that hold only the lower neck and the shoulders; mostly 0."""
        planes = self._below_top(HEAD_HEIGHT_MM)
        return planes if self.head[:planes].any() else 0

    @cached_property
    def _deepest(self) -> list[NDArray[np.bool_]]:
        upper = self.head.astype(np.float32)
        upper[: self._below_top(_BRAIN_HEIGHT_MM)] = 0
        depth = ndimage.uniform_filter(upper, strides(self.spacing, _CUBE_MM), mode="constant")
        ranked = np.sort(depth[self.neck :][self.head[self.neck :]])
        return [depth >= ranked[int(share * len(ranked))] for share in (0.5, 0.8)]

    @property
    def brain(self) -> NDArray[np.bool_]:
        """The deeper half of the head, which is mostly brain."""
        return self._deepest[0]

    @cached_property
    def core(self) -> Values:
        """The sorted values of the deepest fifth of the head, which holds the ventricles."""
        return np.sort(self.values[self._deepest[1]])

    @cached_property
    def median(self) -> float:
        """The median intensity of the brain."""
        return float(np.median(self.values[self.brain]))

    def points(self, count: int, among: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Draw voxels (3, count) of the full image, around the thumbnail's voxels in a mask."""
        cells, random = np.flatnonzero(among), np.random.default_rng(0)
        chosen = np.unravel_index(cells[np.arange(count) * len(cells) // count], among.shape)
        within = (random.random((3, count)) * self.steps[:, None]).astype(np.intp)
        points: NDArray[np.intp] = np.array(chosen) * self.steps[:, None] - within
        return points.clip(0)


def values_along(
    image: Values, points: NDArray[np.intp], axis: int, offsets: NDArray[np.int64]
) -> Values:
    """Return the values (offsets, n) along an axis from voxels (3, n), clamped at the edges."""
    along = np.clip(points[axis] + offsets[:, None], 0, image.shape[axis] - 1) - points[axis]
    stride = int(np.prod(image.shape[axis + 1 :]))
    return image.take(np.ravel_multi_index(tuple(points), image.shape) + along * stride)
