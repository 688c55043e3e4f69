"""Random fields that are smooth in space."""

import numpy as np
from numpy.typing import NDArray


def smooth_noise(
    shape: tuple[int, ...], spacing: NDArray[np.float64], scale: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Draw a field of unit variance, smooth over ``scale`` mm, on voxels ``spacing`` mm apart.

    It is a function of the position from the grid's centre: a seed gives one field on any grid.
    """
    knots = np.arange(-200, 201, scale)
    field = rng.standard_normal((knots.size,) * 3).astype(np.float32)
    for size, step in zip(shape, spacing, strict=True):
        position = np.clip((np.arange(size) - (size - 1) / 2) * step, knots[0], knots[-1])
        basis = np.exp(-(((position[:, None] - knots) / scale) ** 2))
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        field = np.tensordot(field, basis.astype(np.float32), axes=(0, 1))
    return field
