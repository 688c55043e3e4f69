"""Read masks and label maps onto a scan's grid."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .formats.read import read_image
from .grid import Grid
from .resample import nearest


def read_onto(path: str | Path, grid: Grid) -> NDArray[np.float32]:
    """Read a mask or label map as a canonical array on a grid, by nearest neighbours. NaN is 0."""
    image = read_image(path)
    if len(image.data) > 1:
        raise InputError(f"{path} holds {len(image.data)} volumes, where one is needed.")
    values = np.nan_to_num(image.data[0], copy=False, posinf=0, neginf=0)
    return nearest(values, image.grid, grid)


def read_mask(path: Path, grid: Grid) -> NDArray[np.bool_]:
    """Read a brain mask as a canonical array on a grid. Raise an ``InputError`` if it is empty."""
    values = read_onto(path, grid)
    # A label map or a masked image counts where it is positive, a probability map from a half.
    mask = values > (0 if values.max() > 1.001 else values.max() / 2)
    if not mask.any():
        raise InputError(f"The mask {path} is empty, or lies outside the scan.")
    return mask
