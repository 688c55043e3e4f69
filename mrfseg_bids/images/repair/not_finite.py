"""NaN or infinite voxels. They are filled in, or set to 0."""

from collections.abc import Iterator

import numpy as np

from ...core.findings import NOTE, Finding
from ..thumbnail import Values, air_threshold


def fill_not_finite(image: Values, name: str) -> Iterator[Finding]:
    """Set a lone hole to its neighbours' mean and a region, as masking leaves it, to 0, in place.

    A lone hole in the air was masked for being dark, so it takes the lowest value that is left.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        if np.isfinite(image.sum(dtype=np.float32)) or not (holes := ~np.isfinite(image)).any():
            return
    image[holes] = 0
    known = ~holes
    total, count = np.zeros_like(image), np.zeros(image.shape, dtype=np.uint8)
    for axis in range(3):
        for sums, values in ((total, image), (count, known)):
            sums, values = np.moveaxis(sums, axis, 0), np.moveaxis(values, axis, 0)
            sums[1:] += values[:-1]
            sums[:-1] += values[1:]
    enclosed = holes & (count >= 4)
    if enclosed.any():
        means = total[enclosed] / count[enclosed]
        lowest = max(image.min(initial=np.inf, where=known), 0)
        image[enclosed] = np.where(means < air_threshold(image).item(), lowest, means)
    message = f"{name} has {holes.sum():,} NaN or infinite voxels; they were filled in or set to 0."
    yield Finding("not_finite", NOTE, message)
