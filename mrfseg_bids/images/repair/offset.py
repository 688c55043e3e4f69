"""An offset, as after z-scoring: the air is not near 0. It is subtracted."""

from collections.abc import Iterator

import numpy as np

from ...core.findings import NOTE, Finding
from ..histogram import Histogram, unpadded
from ..thumbnail import Values

#: How far above zero the darkest voxels may lie, as a share of the tissue's level: in an image
#: with air, and in a stripped one.
_FLOOR_OF_AIR, _FLOOR_OF_BRAIN = 0.02, 0.95


def _zero(sample: Histogram, padding: float | None) -> float | None:
    """The value that stands for no signal: the padding's, or 0. None if neither fits."""
    low = sample.at(0.002)
    tissue = float(np.median(sample.values[sample.values >= sample.values.mean()]))
    limit = _FLOOR_OF_AIR if sample.has_air else _FLOOR_OF_BRAIN
    # Padding a little below 0 has moved there with the tissue. Far below, it is a marker.
    first = padding is not None and padding >= min(-0.5 * tissue, -1)
    for zero in (padding or 0.0, 0.0)[:: 1 if first else -1]:
        # Interpolation rings a little below zero.
        above = sample.at(0.02) - zero >= -0.01 * (tissue - zero)
        if above and low - zero <= limit * (tissue - zero):
            return zero
    return None


def _floor(sample: Histogram, image: Values, padding: float | None) -> float:
    """The image's lowest value, but for outliers."""
    low, high = sample.at(0.002), sample.at(0.98)
    reach = (0.1 if sample.has_air else 1.0) * (high - low)
    usual = (image > low - reach) & unpadded(image, padding)
    return float(image.min(initial=low, where=usual))


def find_offset(sample: Histogram, image: Values, padding: float | None) -> float:
    known = _zero(sample, padding)
    return _floor(sample, image, padding) if known is None else known


def subtract_offset(image: Values, offset: float, name: str) -> Iterator[Finding]:
    if offset:
        image -= np.float32(offset)
        message = (
            f"The values of {name} start near {offset:.4g}, not 0, as after an offset or "
            "z-scoring; they were shifted to 0."
        )
        yield Finding("offset", NOTE, message)
