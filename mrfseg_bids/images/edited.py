"""Read a user's edited copy of an output, as ITK-SNAP, FSLeyes or Freeview saves it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files.text import abridged
from .formats.read import read_image
from .grid import Grid

#: An editor may store labels with a scale factor, which leaves them this far from whole numbers.
_ROUNDING = 0.01


def read_edited(path: Path, grid: Grid, known: Collection[int]) -> tuple[NDArray[np.uint8], bool]:
    """Read labels as a canonical array on a grid, and tell whether their header has that grid.

    Editors rewrite a header that is sheared, that has two forms or that has none. So a file of the
    grid's stored shape is taken voxel for voxel, and the caller must judge whether it belongs.
    """
    image = read_image(path)
    if len(image.data) > 1:
        raise InputError(f"{path} holds {len(image.data)} volumes, where one is needed.")
    values, is_placed = np.nan_to_num(image.data[0], copy=False), image.grid.matches(grid)
    if not is_placed:
        if image.grid.stored_shape != grid.stored_shape:
            raise InputError(
                f"{path} is not on the grid of the output that it corrects. Edit a copy of that "
                "output, and save it without resampling or cropping."
            )
        values = grid.to_canonical(image.grid.to_stored(values))
    labels = np.rint(values)
    if np.abs(values - labels).max() > _ROUNDING:
        raise InputError(f"{path} holds values between labels; save it without interpolation.")
    if unknown := [f"{label:g}" for label in np.unique(labels[~np.isin(labels, list(known))])]:
        raise InputError(
            f"{path} has the label {abridged(unknown, 5)}, which this result does not use; its "
            f"labels are {', '.join(map(str, sorted(known)))}."
        )
    return labels.astype(np.uint8, order="C"), is_placed
