"""The rigid and the affine map that take points nearest to their partners, by least squares."""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import Affine


def rigid_fit(source: NDArray, target: NDArray) -> Affine:
    """Return the rigid map (4, 4) from points (3, n) to others. It mirrors if that fits better."""
    centres = [points.mean(axis=1, dtype=np.float64, keepdims=True) for points in (source, target)]
    left, _, right = np.linalg.svd((target - centres[1]) @ (source - centres[0]).T)
    return np.vstack([np.c_[left @ right, centres[1] - left @ right @ centres[0]], [0, 0, 0, 1]])


def affine_fit(source: NDArray, target: NDArray) -> Affine:
    """Return the affine map (4, 4) from points (3, n) to others."""
    design = np.c_[source.T, np.ones(source.shape[1])]
    return np.vstack([np.linalg.lstsq(design, target.T)[0].T, [0, 0, 0, 1]])
