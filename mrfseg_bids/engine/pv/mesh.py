"""A coarse grid of nodes over the head, which carries smooth fields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import inline, kernel

#: The distance between nodes, in mm.
NODE_SPACING = 7.0


@dataclass(frozen=True)
class Mesh:
    """Nodes ``step`` voxels apart, starting at voxel ``first``.

    A field is a float32 array (*shape, components). Between nodes it is trilinear, and beyond
    them it keeps its value at the edge.
    """

    first: NDArray[np.float64]
    step: NDArray[np.float64]
    shape: tuple[int, ...]

    @classmethod
    def around(cls, voxels: NDArray[np.float32], spacing: NDArray[np.float64]) -> "Mesh":
        first, last = voxels.min(axis=0) - 0.5, voxels.max(axis=0) + 0.5
        cells = np.ceil((last - first) * spacing / NODE_SPACING).astype(int)
        return cls(first.astype(np.float64), (last - first) / cells, tuple(cells + 1))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def nodes(self) -> NDArray[np.float32]:
        """The nodes' voxel coordinates, (n, 3)."""
        out = np.empty((*self.shape, 3), np.float32)
        for axis, steps in enumerate(np.indices(self.shape, sparse=True)):
            out[..., axis] = self.first[axis] + steps * self.step[axis]
        return out.reshape(-1, 3)

    def nearest(self, voxels: NDArray[np.float32]) -> NDArray[np.int32]:
        """The flat index of each voxel's nearest node."""
        steps = np.rint((voxels - self.first) / self.step).astype(np.int32)
        return np.ravel_multi_index(tuple(steps.T), self.shape).astype(np.int32)

    def gaussians(self, mm: float) -> list[NDArray[np.float64]]:
        """For each axis, the Gaussian of the distance between each two nodes, 1 at its peak."""
        places = [np.arange(size) * NODE_SPACING for size in self.shape]
        return [np.exp(-0.5 * ((x[:, None] - x) / mm) ** 2) for x in places]

    def at(self, field: NDArray[np.float32], voxels: NDArray[np.float32]) -> NDArray[np.float32]:
        """A field's values (n, components) at voxels (n, 3)."""
        out = np.empty((len(voxels), field.shape[3]), np.float32)
        _gather(field, self.first, 1 / self.step, voxels, out)
        return out

    def plane(self, field: NDArray[np.float32], box: tuple[slice, ...], i: int) -> NDArray:
        """A field's values (j, k, components) on plane ``i`` of the volume, within a box."""
        corner = np.array([i, box[1].start, box[2].start]) - self.first
        rows, columns = (part.stop - part.start for part in box[1:])
        lines, out = (
            np.empty((n, columns * field.shape[3]), np.float32) for n in (field.shape[1], rows)
        )
        _plane(field, corner, self.step, lines, out)
        return out.reshape(rows, columns, -1)


def along_axes(field: NDArray, matrices: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    """Apply one matrix along each of the first three axes."""
    rest = field.shape[3:]
    a, b, c = matrices
    out = a @ field.reshape(len(field), -1)
    out = b @ out.reshape(len(a), b.shape[1], -1)
    out = np.tensordot(out.reshape(len(a) * len(b), c.shape[1], -1), c, (1, 1))
    return out.transpose(0, 2, 1).reshape(len(a), len(b), len(c), *rest)


def blur(values: NDArray[np.float32], widths: NDArray[np.float64]) -> NDArray[np.float32]:
    """A Gaussian filter, with ``widths`` in voxels. Matrix products take it faster than scipy."""
    for size, width in zip(values.shape, widths, strict=True):
        steps = (np.arange(size)[:, None] - np.arange(size)) / width
        weights = np.exp(-(steps**2) / 2) * (np.abs(steps) <= 2.5)
        weights = (weights / weights.sum(axis=0)).astype(np.float32)
        values = np.tensordot(values, weights, (0, 0))
    return values


def transform(points: NDArray, matrix: NDArray) -> NDArray[np.float32]:
    """Apply an affine map to (n, 3) points."""
    out = np.empty(points.shape, np.float32)
    _transform(np.ascontiguousarray(points, np.float32), np.ascontiguousarray(matrix), out)
    return out


@kernel
def _transform(points: NDArray, matrix: NDArray, out: NDArray) -> None:
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        for a in range(3):
            out[n, a] = matrix[a, 0] * x + matrix[a, 1] * y + matrix[a, 2] * z + matrix[a, 3]


@inline
def _cell(position: float, size: int) -> tuple[np.uint32, np.float32]:
    held = min(max(position, 0.0), size - 1.0001)
    return np.uint32(held), np.float32(held - np.uint32(held))


@kernel
def _gather(
    field: NDArray, first: NDArray, per_step: NDArray, voxels: NDArray, out: NDArray
) -> None:
    for n in range(len(voxels)):
        i, u = _cell((voxels[n, 0] - first[0]) * per_step[0], field.shape[0])
        j, v = _cell((voxels[n, 1] - first[1]) * per_step[1], field.shape[1])
        k, w = _cell((voxels[n, 2] - first[2]) * per_step[2], field.shape[2])
        for m in range(field.shape[3]):
            a, b = field[i, j, k, m], field[i, j + 1, k, m]
            c, d = field[i + 1, j, k, m], field[i + 1, j + 1, k, m]
            a += w * (field[i, j, k + 1, m] - a)
            b += w * (field[i, j + 1, k + 1, m] - b)
            c += w * (field[i + 1, j, k + 1, m] - c)
            d += w * (field[i + 1, j + 1, k + 1, m] - d)
            a += v * (b - a)
            out[n, m] = a + u * (c + v * (d - c) - a)


@kernel
def _plane(field: NDArray, corner: NDArray, step: NDArray, lines: NDArray, out: NDArray) -> None:
    components = field.shape[3]
    rows, columns = len(out), out.shape[1] // components
    i, u = _cell(corner[0] / step[0], field.shape[0])
    for column in range(columns):
        k, w = _cell((corner[2] + column) / step[2], field.shape[2])
        for j in range(field.shape[1]):
            for m in range(components):
                a, b = field[i, j, k, m], field[i + 1, j, k, m]
                a += w * (field[i, j, k + 1, m] - a)
                b += w * (field[i + 1, j, k + 1, m] - b)
                lines[j, column * components + m] = a + u * (b - a)
    for row in range(rows):
        line, v = _cell((corner[1] + row) / step[1], field.shape[1])
        for n in range(columns * components):
            out[row, n] = lines[line, n] + v * (lines[line + 1, n] - lines[line, n])
