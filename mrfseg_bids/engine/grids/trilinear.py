"""Trilinear interpolation: at scattered points, over a plane of voxels, and with its slopes.

Beyond an array's outermost voxels, the value stays as it is at the edge. The kernels pass scalars
and tuples and index with unsigned integers: numba then keeps to registers and drops its checks for
negative indices.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import inline, kernel
from ..kernels.lanes import CHUNK, Quad, along, lane, load, minus

Floats = NDArray[np.float32]


@inline
def locate(position: float, size: int) -> tuple[Any, Any]:
    """Return the cell that holds a position on an axis of ``size`` voxels, and the fraction."""
    held = min(max(np.float32(position), np.float32(0)), np.float32(size - 1))
    cell = max(min(np.int32(held), np.int32(size - 2)), np.int32(0))
    return cell, held - np.float32(cell)


@inline
def interpolate(values: NDArray, x: float, y: float, z: float) -> float:
    """Return the value of one map (i, j, k) at one point, which is given in voxels."""
    (i, u), (j, v) = locate(x, values.shape[0]), locate(y, values.shape[1])
    (k, w), total = locate(z, values.shape[2]), 0.0
    for a in range(2):
        for b in range(2):
            row = values[np.uint32(i + a), np.uint32(j + b)]
            between = (1 - w) * row[np.uint32(k)] + w * row[np.uint32(k + 1)]
            total += (u if a else 1 - u) * (v if b else 1 - v) * between
    return total


@inline
def read(maps: NDArray, cell: tuple, u: Any, v: Any, w: Any) -> tuple[Quad, Quad, Quad, Quad]:
    """Return the values of four maps (i, j, k, 4) in a cell, and their slope along each axis."""
    i, j, k = np.uint64(cell[0]), np.uint64(cell[1]), np.uint64(cell[2])
    i1, j1, k1 = i + np.uint64(1), j + np.uint64(1), k + np.uint64(1)
    a, b = load(maps, (i, j, k, 0)), load(maps, (i, j1, k, 0))
    c, d = load(maps, (i1, j, k, 0)), load(maps, (i1, j1, k, 0))
    da, db = minus(load(maps, (i, j, k1, 0)), a), minus(load(maps, (i, j1, k1, 0)), b)
    dc, dd = minus(load(maps, (i1, j, k1, 0)), c), minus(load(maps, (i1, j1, k1, 0)), d)
    a, c = along(a, w, da), along(c, w, dc)
    ab, cd = minus(along(b, w, db), a), minus(along(d, w, dd), c)
    low, rise = along(a, v, ab), along(da, v, minus(db, da))
    by_x, by_y = minus(along(c, v, cd), low), along(ab, u, minus(cd, ab))
    by_z = along(rise, u, minus(along(dc, v, minus(dd, dc)), rise))
    return along(low, u, by_x), by_x, by_y, by_z


def sample(values: NDArray, points: NDArray, first: Any = 0.0, step: Any = 1.0) -> Floats:
    """Interpolate values (m, i, j, k), ``step`` apart from ``first`` on, at points (3, n)."""
    out = np.empty((len(values), points.shape[1]), np.float32)
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    rows = tuple(np.ascontiguousarray(row, np.float32) for row in points)
    frame = np.array([np.zeros(3) + first, np.ones(3) / step], np.float32)
    work = np.empty(CHUNK, np.uint32), np.empty(3 * CHUNK, np.float32)
    _sample(flat, values.shape[1:], frame, rows, *work, out)
    return out


@kernel
def _sample(
    values: NDArray,
    shape: tuple,
    frame: NDArray,
    points: tuple,
    cells: NDArray,
    shares: NDArray,
    out: NDArray,
) -> None:
    """Fill ``out`` (m, n) by chunks of points, whose cells are found first, all at once."""
    (ni, nj, nk), (xs, ys, zs) = shape, points
    x, y, z = frame[0, 0], frame[0, 1], frame[0, 2]
    per_x, per_y, per_z = frame[1, 0], frame[1, 1], frame[1, 2]
    slab, row, next_ = np.uint64(nj * nk * (ni > 1)), np.uint64(nk * (nj > 1)), np.uint64(nk > 1)
    for start in range(0, out.shape[1], CHUNK):
        count = min(CHUNK, out.shape[1] - start)
        for n in range(count):
            i, u = locate((xs[np.uint64(start + n)] - x) * per_x, ni)
            j, v = locate((ys[np.uint64(start + n)] - y) * per_y, nj)
            k, w = locate((zs[np.uint64(start + n)] - z) * per_z, nk)
            cells[n] = (i * nj + j) * nk + k
            shares[lane(0, n)], shares[lane(1, n)], shares[lane(2, n)] = u, v, w
        for m in range(len(values)):
            for n in range(count):
                u, v, w, at = shares[lane(0, n)], shares[lane(1, n)], shares[lane(2, n)], cells[n]
                a, b = np.float32(values[m, at]), np.float32(values[m, at + row])
                c, d = np.float32(values[m, at + slab]), np.float32(values[m, at + slab + row])
                on = at + next_
                a += w * (np.float32(values[m, on]) - a)
                b += w * (np.float32(values[m, on + row]) - b)
                c += w * (np.float32(values[m, on + slab]) - c)
                d += w * (np.float32(values[m, on + slab + row]) - d)
                a += v * (b - a)
                out[m, np.uint64(start + n)] = a + u * (c + v * (d - c) - a)


def sample_plane(values: Floats, first: NDArray, step: NDArray, i: int, part: tuple) -> Floats:
    """Interpolate values (m, a, b, c) over a ``part`` of plane ``i``, to give (m, j, k).

    ``first`` and ``step`` are in voxels, and ``values`` has two points or more along each axis.
    """
    corner = np.array([i, part[0].start, part[1].start]) - first
    rows, columns = (side.stop - side.start for side in part)
    out = np.empty((len(values), rows, columns), np.float32)
    work = np.empty(columns, np.uint32), np.empty(columns + values.shape[3], np.float32)
    _plane(values, corner, step, *work, np.empty((values.shape[2], columns), np.float32), out)
    return out


@kernel
def _plane(
    values: NDArray,
    corner: NDArray,
    step: NDArray,
    cells: NDArray,
    work: NDArray,
    lines: NDArray,
    out: NDArray,
) -> None:
    """Interpolate along i, then k, then j."""
    (_, ni, nj, nk), (_, rows, columns) = values.shape, out.shape
    line = work[columns:]
    i, u = locate(corner[0] / step[0], ni)
    for n in range(columns):
        cells[n], work[n] = locate((corner[2] + n) / step[2], nk)
    low, high = locate(corner[1] / step[1], nj)[0], locate((corner[1] + rows) / step[1], nj)[0]
    for m in range(len(values)):
        for j in range(low, high + 2):
            for n in range(nk):
                line[n] = values[m, i, j, n] + u * (values[m, i + 1, j, n] - values[m, i, j, n])
            for n in range(columns):
                before = line[cells[n]]
                lines[j, n] = before + work[n] * (line[cells[n] + np.uint32(1)] - before)
        for row in range(rows):
            near, v = locate((corner[1] + row) / step[1], nj)
            for n in range(columns):
                out[m, row, n] = lines[near, n] + v * (lines[near + 1, n] - lines[near, n])
