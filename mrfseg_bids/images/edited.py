"""Read a user's edited copy of an output, as ITK-SNAP, FSLeyes or Freeview saves it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files.text import abridged
from .grid import Grid
from .masks import has_grid, read_values, voxel_for_voxel

#: An editor may store labels with a scale factor, which leaves them this far from whole numbers.
_ROUNDING = 0.01


def read_edited(path: Path, grid: Grid, known: Collection[int]) -> tuple[NDArray[np.uint8], bool]:
    """Read labels as a canonical array on a grid, and tell whether their header has that grid.

    Editors rewrite a header that is sheared, that has two forms or that has none. So a file of the
    grid's stored shape is taken voxel for voxel, and the caller must judge whether it belongs.
    """
    values, own = read_values(path)
    if (
        placed := voxel_for_voxel(values, own, grid)
    ) is None and own.stored_shape != grid.stored_shape:
        raise InputError(
            f"{path} is not on the grid of the output that it corrects. Edit a copy of that "
            "output, and save it without resampling or cropping."
        )
    values = grid.to_canonical(own.to_stored(values)) if placed is None else placed
    labels = np.rint(values)
    if np.abs(values - labels).max() > _ROUNDING:
        raise InputError(f"{path} holds values between labels; save it without interpolation.")
    if unknown := [f"{label:g}" for label in np.unique(labels[~np.isin(labels, list(known))])]:
        raise InputError(
            f"{path} has the label {abridged(unknown, 5)}, which this result does not use; its "
            f"labels are {', '.join(map(str, sorted(known)))}."
        )
    return labels.astype(np.uint8, order="C"), has_grid(own, grid)
