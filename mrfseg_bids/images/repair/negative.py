"""A negative: the air is brightest, or a stripped brain lies below zero. It is inverted."""

import numpy as np

from ...core.findings import NOTE, Finding
from ..histogram import Histogram
from ..thumbnail import Values


def is_negative(sample: Histogram, padding: float | None) -> bool:
    """Whether the air around the head is brightest, or a stripped brain is negative."""
    low, high = sample.at(0.002), sample.at(0.998)
    darker, brighter = (np.quantile(sample.rim, (0.3, 0.7)) - low) / (high - low)
    if darker > 0.85 and low + 0.9 * (high - low) < sample.at(0.8) < high:
        return True
    if padding is None or (brighter < 0.15 and sample.has_air):
        return False
    if padding == 0:
        return sample.at(0.98) < 0
    # Taken from the type's largest value, the brain lies close under it, and far from 0.
    return 0 <= padding - high < 2 * (high - low) < 1.5 * low


def invert(image: Values, name: str) -> Finding:
    np.negative(image, out=image)
    message = f"{name} is a negative, with the air brightest; it was inverted."
    return Finding("inverted", NOTE, message)
