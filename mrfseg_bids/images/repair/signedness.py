"""Signed integers that were stored as unsigned, or the reverse.

The brightest voxels are then negative, or the air is huge. The values are unwrapped.
"""

from collections.abc import Iterator

import numpy as np

from ...core.findings import NOTE, Finding
from ..thumbnail import Values, sampling_steps, subsample
from .padding import is_measured, padding_value

#: The sizes of the integer types that scanners store.
_PERIODS = (2**8, 2**12, 2**16)


def unwrap(image: Values, slope: float, intercept: float, name: str) -> Iterator[Finding]:
    """Reread the stored integers with the other signedness if that makes neighbours more alike.

    It works in place. ``slope`` and ``intercept`` led from the stored values to the image's.
    """
    steps, padding = sampling_steps(image), padding_value(image)
    pairs = np.stack([subsample(part, steps).ravel() for part in (image[..., :-1], image[..., 1:])])
    lowest = image.take(image.argmin() + np.array([0, -1]))  # few voxels may have wrapped
    pairs = np.column_stack([pairs, lowest])
    pairs = pairs.compress(is_measured(pairs, padding).all(axis=0), axis=1)
    pairs = (pairs.astype(np.float64) - intercept) / slope
    if not pairs.size or np.abs(pairs[0, ::50] - np.rint(pairs[0, ::50])).max() > 0.05:
        return
    low, high = pairs.min(), pairs.max()
    signed, span = low < 0, max(-2 * low - 1, high * (2 if low < 0 else 1))
    period = next((period for period in _PERIODS if period / 2 < span < period), None)
    if period is None:
        return
    cut, change = (-0.5, period) if signed else (period / 2 - 0.5, -period)
    other = pairs + change * ((pairs < cut) == signed)
    before, after = (np.square(each[1] - each[0]) for each in (pairs, other))
    # A lone voxel far below zero has wrapped, but a lone bright one may be a vessel.
    judged = before != after if signed else slice(None)
    smoother = after[judged].sum() < 0.8 * before[judged].sum()
    # A stripped brain may have wrapped as a whole.
    if smoother or (high < 0 and padding == intercept and period != 2**12):
        image[((image - intercept) / slope < cut) == signed] += change * slope
        held, stored = ("unsigned", "signed") if signed else ("signed", "unsigned")
        message = f"{name} holds {held} values that were stored as {stored}; they were unwrapped."
        yield Finding("wrapped", NOTE, message)
