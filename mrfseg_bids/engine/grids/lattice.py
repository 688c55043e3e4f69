"""Regular grids of points, and the passage of values from one to another.

Points are (3, n), and values on a lattice are (components, i, j, k). Between a lattice's points a
value is trilinear, and beyond them it stays as it is at the edge.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .separable import apply_separable, averaging, blurring, gaussian

Affine = NDArray[np.float64]
Box = tuple[slice, ...]
Floats = NDArray[np.float32]
PerAxis = NDArray | float

#: A point that lies just between two others goes to the second, however it was rounded.
_HALF = 0.501


def whole(shape: tuple[int, ...]) -> Box:
    """Return the box of all voxels of a grid."""
    return tuple(slice(0, size) for size in shape)


def corners(box: Box) -> NDArray[np.intp]:
    """Return a box's starts and stops, (2, 3)."""
    return np.array([(part.start, part.stop) for part in box]).T


def bounding_box(mask: NDArray, margins: PerAxis = 0) -> Box:
    """Return the box around what is not 0 in an array (i, j, k), with a margin of some voxels."""
    used = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    ends = np.transpose([(own[0], own[-1] + 1) for own in used]) + np.ceil(margins) * np.c_[[-1, 1]]
    return tuple(map(slice, *ends.clip(0, mask.shape).astype(int).tolist()))


def strides(spacing: NDArray, mm: float) -> NDArray[np.int64]:
    """Return the number of voxels along each axis that is nearest to ``mm``, and at least 1."""
    return np.maximum(np.rint(mm / spacing), 1).astype(np.int64)


def transform(matrix: NDArray, points: NDArray) -> Floats:
    """Apply an affine map, (3, 4) or (4, 4), to points (3, n)."""
    single = matrix.astype(np.float32)
    moved = single[:3, :3] @ points.astype(np.float32, copy=False)
    moved += single[:3, 3:]
    return moved


def within(voxels: NDArray, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Tell which voxels (3, n) lie between the centres of a grid's outermost voxels."""
    last = np.array(shape, np.float32)[:, None] - 1
    return np.logical_and.reduce((voxels >= 0) & (voxels <= last))


@dataclass(frozen=True)
class Lattice:
    """Points ``step`` apart along the axes, from ``first`` on. The unit is voxels or mm."""

    first: NDArray[np.float64]
    step: NDArray[np.float64]
    shape: tuple[int, ...]

    @classmethod
    def between(cls, low: NDArray, high: NDArray, step: PerAxis, through: PerAxis) -> Self:
        """Return the smallest lattice around two corners that has a point at ``through``."""
        steps, origin = np.zeros(3) + step, np.asarray(through)
        start = np.floor((low - origin) / steps + 1e-6)
        stop = np.maximum(np.ceil((high - origin) / steps - 1e-6), start)
        return cls(origin + start * steps, steps, tuple(int(n) for n in stop - start + 1))

    @classmethod
    def over(cls, box: Box, step: PerAxis = 1.0, through: PerAxis = 0) -> Self:
        """Return the centres of the cells that cover a box, ``step`` voxels wide."""
        start, stop = corners(box)
        return cls.between(start + (step - 1) / 2, stop - (step + 1) / 2, step, through)

    def with_step(self, step: PerAxis) -> Self:
        """Return a lattice over the same space, with another distance between its points."""
        return self.between(self.first, self.last, step, self.first)

    @property
    def last(self) -> NDArray[np.float64]:
        """The place (3,) of the last point."""
        return self.first + self.step * np.subtract(self.shape, 1)

    @property
    def affine(self) -> Affine:
        """The matrix from a point's indices to its place."""
        return np.vstack([np.c_[np.diag(self.step), self.first], [0, 0, 0, 1]])

    @property
    def size(self) -> int:
        """The number of points."""
        return int(np.prod(self.shape))

    def axes(self) -> list[NDArray[np.float64]]:
        """Return the points' coordinates along each axis."""
        return [self.first[a] + self.step[a] * np.arange(self.shape[a]) for a in range(3)]

    def points(self) -> Floats:
        """Return the places (3, n) of all the points, in C order."""
        out = np.empty((3, *self.shape), np.float32)
        out[0], out[1], out[2] = np.ix_(*self.axes())
        return out.reshape(3, -1)

    def nearest(self, points: NDArray) -> NDArray[np.int32]:
        """Return the flat index (n,) of the lattice's point nearest to each of points (3, n)."""
        index = np.zeros(points.shape[1], np.int32)
        for own, first, step, size in zip(points, self.first, self.step, self.shape, strict=True):
            index *= size
            steps = (own - np.float32(first)) / np.float32(step) + np.float32(_HALF)
            index += steps.clip(0, size - 1).astype(np.int32)
        return index

    def at(self, values: NDArray, points: NDArray) -> Floats:
        """Interpolate values (components, i, j, k) at points (3, n), to give (components, n)."""
        from .trilinear import sample  # a scan that is skipped never imports numba

        return sample(values, points, self.first, self.step)

    def linear(self, other: "Lattice") -> list[Floats]:
        """Return, for each axis, the matrix that interpolates from here to another lattice."""
        return [
            averaging(1 - np.abs(np.clip(there, here[0], here[-1])[:, None] - here) / step)
            for here, there, step in zip(self.axes(), other.axes(), self.step, strict=True)
        ]

    def mean(self, other: "Lattice") -> list[Floats]:
        """Return, for each axis, the matrix that averages these cells over a coarser lattice's."""
        return [
            averaging(np.minimum((own + step) / 2 - np.abs(there[:, None] - here), own))
            for here, there, own, step in zip(
                self.axes(), other.axes(), self.step, other.step, strict=True
            )
        ]

    def blurring(self, other: "Lattice", widths: PerAxis) -> list[Floats]:
        """Return, for each axis, the matrix of Gaussian means around another lattice's points."""
        return list(map(blurring, other.axes(), self.axes(), np.zeros(3) + widths))

    def gaussians(self, steps: float) -> list[NDArray[np.float64]]:
        """Return, for each axis, a Gaussian ``steps`` wide of the distances between its points."""
        return [gaussian(x, x, steps) for x in map(np.arange, self.shape)]

    def resampled(self, values: NDArray, onto: "Lattice") -> Floats:
        """Interpolate values (..., i, j, k) at another lattice's points."""
        return apply_separable(values, self.linear(onto))

    def blurred(self, values: NDArray, widths: PerAxis, onto: "Lattice | None" = None) -> Floats:
        """Take Gaussian means of values (..., i, j, k), around these points or another's."""
        return apply_separable(values, self.blurring(onto or self, widths))
