"""Even samples of voxels that are chosen by their place in the head alone.

A voxel v has the rank frac(a . (v - centre)), where a holds the first three powers of 1 / x, and
x⁴ = x + 1. The voxels of rank below p are a share p of all, and lie evenly without forming a
lattice that could alias. A smaller sample is part of a larger, and no voxel's choice depends on
another's.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import kernel

EVEN_STEPS = 1.2207440846057595 ** -np.arange(1.0, 4.0)
_WHOLE = 2.0**32
_FACTORS = (_WHOLE * EVEN_STEPS).astype(np.int64)


def ranks(voxels: Sequence[NDArray] | NDArray, centre: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the ranks (n,) from 0 to 1 of voxels (3, n), in a head with this central voxel."""
    return (_FACTORS @ (np.asarray(voxels, np.int64) - centre[:, None])).astype(np.uint32) / _WHOLE


def lowest_ranks(shape: tuple[int, ...], centre: NDArray[np.int64], share: float) -> NDArray:
    """Return the voxels (3, n) of a grid whose rank is below ``share``."""
    known = shape, -int(_FACTORS @ centre), int(min(share, 1) * _WHOLE)
    out = np.empty((3, _choose(*known, np.empty((3, 0), np.int32))), np.int32)
    _choose(*known, out)
    return out


@kernel
def _choose(shape: tuple, start: int, limit: int, out: NDArray) -> int:
    """Count the voxels, and write them unless ``out`` is empty."""
    count = 0
    for i in range(shape[0]):
        for j in range(shape[1]):
            row = start + _FACTORS[0] * i + _FACTORS[1] * j
            if out.size:
                for k in range(shape[2]):
                    if np.uint32(row + _FACTORS[2] * k) < limit:
                        out[0, count], out[1, count], out[2, count] = i, j, k
                        count += 1
            else:
                for k in range(shape[2]):
                    count += int(np.uint32(row + _FACTORS[2] * k) < limit)
    return count
