"""An image at the resolutions at which it is compared with another.

Blocks, samples and points are all counted from a voxel in the middle of the head. So cropping or
padding air, or faint noise, changes only a few of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray
from scipy import ndimage

from ..grids.extent import Extent
from ..grids.lattice import Affine, Lattice, corners, within
from ..grids.sampling import EVEN_STEPS
from ..grids.separable import blur

Voxel = NDArray[np.int64]

#: The share of the bright tissue's intensity above which a voxel is not air.
_HEAD = 0.15
#: The standard deviation of the Gaussian that tells the bias field from anatomy.
_FIELD_MM = 35.0
#: Where that field is estimated along each axis, from the middle of the head.
_NODES_MM = 24.0 * np.arange(-6, 7)
#: Random numbers repeat after this many voxels along each axis.
_TILE = 32


def _block_means(values: NDArray, first: Voxel, sizes: NDArray[np.int64]) -> NDArray[np.float32]:
    for axis, size in enumerate(sizes):
        planes = np.moveaxis(values, axis, 0)[first[axis] :]
        whole = len(planes) // size * size
        total = planes[:whole:size].astype(np.float32)
        for start in range(1, size):
            total += planes[start:whole:size]
        values = np.moveaxis(total, 0, axis)
    return np.ascontiguousarray(values / np.float32(sizes.prod()))


def _some(values: NDArray[np.float32], anchor: Voxel) -> NDArray[np.float32]:
    """Return every second voxel along each axis."""
    i, j, k = anchor % 2
    return values[i::2, j::2, k::2].ravel()


def _scaled(values: NDArray[np.float32], anchor: Voxel) -> NDArray[np.float32]:
    """Scale an image from 0 to 1, where 1 is the bright tissue."""
    some = _some(values, anchor)
    # The mean depends on how much air there is. The mean of what is brighter hardly does.
    tissue = some[some >= some.mean(dtype=np.float64)].mean(dtype=np.float64)
    high = np.percentile(some[some >= min(tissue / 2, tissue)], 99)
    return (values / (high or 1)).clip(0, 1).astype(np.float32, copy=False)


def _smooth_trend(
    values: NDArray[np.float32],
    head: NDArray[np.bool_],
    voxel_mm: NDArray[np.float64],
    anchor: Voxel,
) -> NDArray[np.float32]:
    """Return the head's mean over a wide Gaussian around each voxel: a rough bias field."""
    sums = np.stack([values * head, head.astype(np.float32)])
    bells = []
    for size, mm, middle in zip(values.shape, voxel_mm, anchor, strict=True):
        # Two Gaussians in a row, to a few nodes and back, cost far less than one over all voxels.
        distances = (np.arange(size)[:, None] - middle) * mm - _NODES_MM
        # The floor keeps products clear of subnormal numbers, which are slow.
        bells.append(np.exp(-((distances / _FIELD_MM) ** 2).clip(max=12)).astype(np.float32))
    for bell in (*bells, *(bell.T for bell in bells)):
        sums = np.tensordot(sums, bell, axes=(1, 0))
    return (sums[0] + 1e-3) / (sums[1] + 2e-3)


@dataclass(frozen=True)
class Level:
    """Values from 0 to 1, the share of each voxel that is not padding, and where they lie.

    ``anchor`` is the voxel in the middle of the head.
    """

    values: NDArray[np.float32]
    measured: NDArray[np.float32]
    affine: Affine
    anchor: Voxel

    @classmethod
    def of(cls, image: NDArray[np.float32], affine: Affine, mm: float) -> Self:
        """Crop, scale and flatten an image (i, j, k), and average it in blocks of up to ``mm``."""
        extent = Extent.of(image)
        image, anchor = image[extent.box], extent.centre - corners(extent.box)[0]
        level = cls(image, image != 0, affine @ Lattice.over(extent.box).affine, anchor).shrunk(mm)
        anchor = level.anchor
        values = _scaled(level.values - np.quantile(_some(level.values, anchor), 0.02), anchor)
        field = _smooth_trend(values, values > _HEAD, voxel_sizes(level.affine), anchor)
        return replace(level, values=_scaled(values / field, anchor))

    def shrunk(self, mm: float) -> Self:
        """Average the image in blocks of at most ``mm``, of which even a thin slab keeps a few."""
        sizes = np.minimum(mm / voxel_sizes(self.affine) + 0.05, np.divide(self.values.shape, 6))
        sizes = sizes.clip(1).astype(np.int64)
        to_voxels = np.diag([*sizes, 1.0])
        anchor, first = np.divmod(self.anchor, sizes)
        to_voxels[:3, 3] = first + (sizes - 1) / 2
        blocks = (_block_means(values, first, sizes) for values in (self.values, self.measured))
        return type(self)(next(blocks), next(blocks), self.affine @ to_voxels, anchor)

    def blurred_like(self, other: Self) -> Self:
        """Blur the image along the axes on which the other's voxels are longer."""
        lengths = (np.linalg.inv(self.affine) @ other.affine)[:3, :3]
        sigma = np.sqrt(((lengths**2).sum(axis=1) - 1).clip(0) / 5)
        return replace(self, values=blur(self.values, sigma).clip(0, 1))

    @property
    def head(self) -> NDArray[np.bool_]:
        """The voxels that are brighter than air."""
        return self.values > _HEAD

    @property
    def head_ml(self) -> float:
        """The volume of the head that the image shows."""
        return float(self.head.sum() * voxel_sizes(self.affine).prod() / 1000)

    @property
    def centre(self) -> NDArray[np.float64]:
        """The middle of the head, in mm."""
        return self.affine[:3] @ [*np.argwhere(self.head).mean(axis=0), 1]

    def scatter(self, count: int) -> NDArray[np.float64]:
        """Draw about ``count`` points (n, 4) in mm, in the head and one voxel of air around it.

        A voxel's points are random, but depend only on where it lies from the anchor.
        """
        voxels = np.argwhere(ndimage.maximum_filter(self.head, 3))
        tile = np.random.default_rng(0).random((_TILE, _TILE, _TILE, 4))
        draws = tile[*((voxels - self.anchor) % _TILE).T]
        counts = (draws[:, 3] + count / len(voxels)).astype(np.intp)
        owners = np.repeat(np.arange(len(voxels)), counts)
        turns = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        places = voxels[owners] + (draws[owners, :3] + turns[:, None] * EVEN_STEPS) % 1 - 0.5
        return np.column_stack([places, np.ones(len(places))]) @ self.affine.T

    @cached_property
    def _clear(self) -> NDArray[np.bool_]:
        """The voxels that no padding darkens, even by interpolation."""
        return ndimage.minimum_filter(self.measured > 0.7, 3)

    def holds(self, points: NDArray[np.float64], *, padding: bool) -> NDArray[np.bool_]:
        """Tell which points (n, 4) in mm lie in the image, with or without its padding."""
        voxels = np.linalg.inv(self.affine)[:3] @ points.T
        inside = within(voxels, self.values.shape)
        if not padding:
            inside[inside] = self._clear[*np.rint(voxels[:, inside]).astype(np.intp)]
        return inside
