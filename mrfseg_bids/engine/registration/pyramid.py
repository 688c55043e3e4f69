"""An image at the resolutions at which it is compared with another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Affine = NDArray[np.float64]

#: The share of the bright tissue's intensity above which a voxel is not air.
_HEAD = 0.15
#: The standard deviation of the Gaussian that tells the bias field from anatomy.
_FIELD_MM = 35.0


def spacing(affine: Affine) -> NDArray[np.float64]:
    return np.linalg.norm(affine[:3, :3], axis=0)


def _block_means(values: NDArray, sizes: NDArray[np.int64]) -> NDArray[np.float32]:
    for axis, size in enumerate(sizes):
        planes = np.moveaxis(values, axis, 0)
        whole = len(planes) // size * size
        total = planes[:whole:size].astype(np.float32)
        for start in range(1, size):
            total += planes[start:whole:size]
        values = np.moveaxis(total, 0, axis)
    return np.ascontiguousarray(values / np.float32(sizes.prod()))


def _scaled(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """From 0 to 1, where 1 is the bright tissue."""
    some = values.ravel()[::7]
    high = np.percentile(some[some >= some.mean(dtype=np.float64)], 99)
    return (values / (high or 1)).clip(0, 1).astype(np.float32, copy=False)


def _smooth_trend(
    values: NDArray[np.float32], head: NDArray[np.bool_], voxel_mm: NDArray[np.float64]
) -> NDArray[np.float32]:
    """The head's mean over a wide Gaussian around each voxel: a rough bias field."""
    sums = np.stack([values * head, head.astype(np.float32)])
    bells = []
    for size, mm in zip(values.shape, voxel_mm, strict=True):
        # Two Gaussians in a row, to a few nodes and back, cost far less than one over all voxels.
        distances = (np.arange(size)[:, None] - np.linspace(0, size - 1, 12)) * mm
        bells.append(np.exp(-((distances / _FIELD_MM) ** 2)).astype(np.float32))
    for bell in (*bells, *(bell.T for bell in bells)):
        sums = np.tensordot(sums, bell, axes=(1, 0))
    return (sums[0] + 1e-3) / (sums[1] + 2e-3)


@dataclass(frozen=True)
class Level:
    """Values from 0 to 1, the share of each voxel that is not padding, and where they lie."""

    values: NDArray[np.float32]
    measured: NDArray[np.float32]
    affine: Affine

    @classmethod
    def of(cls, image: NDArray[np.float32], affine: Affine, mm: float) -> Self:
        """An image, in voxels of at most ``mm`` along the axes on which its own are that fine."""
        level = cls(image, image != 0, affine).shrunk(mm)
        values = _scaled(level.values - np.quantile(level.values.ravel()[::7], 0.02))
        field = _smooth_trend(values, values > _HEAD, spacing(level.affine))
        return cls(_scaled(values / field), level.measured, level.affine)

    def shrunk(self, mm: float) -> Self:
        """In blocks of at most ``mm``, of which even a thin slab keeps a few."""
        sizes = np.minimum(mm / spacing(self.affine) + 0.05, np.divide(self.values.shape, 6))
        sizes = sizes.clip(1).astype(np.int64)
        to_voxels = np.diag([*sizes, 1.0])
        to_voxels[:3, 3] = (sizes - 1) / 2
        blocks = (_block_means(values, sizes) for values in (self.values, self.measured))
        return type(self)(next(blocks), next(blocks), self.affine @ to_voxels)

    def blurred_like(self, other: Self) -> Self:
        """Blurred along the axes on which the other's voxels are longer, as with thick slices."""
        lengths = (np.linalg.inv(self.affine) @ other.affine)[:3, :3]
        sigma = np.sqrt(((lengths**2).sum(axis=1) - 1).clip(0) / 5)
        blurred = ndimage.gaussian_filter(self.values, sigma, mode="nearest", truncate=2.5)
        return type(self)(blurred.clip(0, 1), self.measured, self.affine)

    @property
    def head(self) -> NDArray[np.bool_]:
        return self.values > _HEAD

    @property
    def head_ml(self) -> float:
        return float(self.head.sum() * spacing(self.affine).prod() / 1000)

    @property
    def centre(self) -> NDArray[np.float64]:
        """The middle of the head, in mm."""
        return self.affine[:3] @ [*np.argwhere(self.head).mean(axis=0), 1]

    def scatter(self, count: int) -> NDArray[np.float64]:
        """Points (count, 4) in mm, at random in the head and one voxel of air around it."""
        voxels = np.argwhere(ndimage.maximum_filter(self.head, 3))
        random = np.random.default_rng(0)
        chosen = voxels[np.sort(random.integers(len(voxels), size=count))]
        places = chosen + random.uniform(-0.5, 0.5, (count, 3))
        return np.column_stack([places, np.ones(count)]) @ self.affine.T

    @cached_property
    def _clear(self) -> NDArray[np.bool_]:
        """The voxels that no padding darkens, even by interpolation."""
        return ndimage.minimum_filter(self.measured > 0.7, 3)

    def holds(self, points: NDArray[np.float64], *, padding: bool) -> NDArray[np.bool_]:
        """Which points (n, 4) lie in the image, with or without its padding."""
        voxels = points @ np.linalg.inv(self.affine)[:3].T
        inside = np.asarray(((voxels >= 0) & (voxels <= np.subtract(self.values.shape, 1))).all(1))
        if not padding:
            inside[inside] = self._clear[*np.rint(voxels[inside]).astype(np.intp).T]
        return inside
