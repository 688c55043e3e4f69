"""Air that is not near 0: an offset, as after z-scoring, or a negative."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, Finding
from ..thumbnail import Values, sampling_steps, subsample
from .padding import is_measured, padding_value, reset_padding

#: How far above zero the darkest voxels may lie, as a share of the tissue's level: in an image
#: with air, and in a stripped one.
_FLOOR_OF_AIR, _FLOOR_OF_BRAIN = 0.02, 0.95


@dataclass(frozen=True)
class _Sample:
    """A sorted sample of the measured ``values``, and the ``rim`` of them at padding or a face."""

    values: NDArray[np.float64]
    rim: NDArray[np.float64]

    @classmethod
    def of(cls, image: Values, padding: float | None) -> Self:
        few = subsample(image, sampling_steps(image))
        measured = is_measured(few, padding)
        rim = measured & ~ndimage.minimum_filter(measured, 3, mode="constant")
        return cls(np.sort(few[measured]).astype(np.float64), few[rim].astype(np.float64))

    def quantile(self, share: float) -> float:
        return float(self.values[int(share * len(self.values))])

    @property
    def has_air(self) -> bool:
        low, fifth, high = map(self.quantile, (0.002, 0.2, 0.98))
        return fifth - low < 0.1 * (high - low)


def _is_negative(sample: _Sample, padding: float | None) -> bool:
    """Return whether the air around the head is brightest, or a stripped brain is below zero."""
    low, high = sample.quantile(0.002), sample.quantile(0.998)
    darker, brighter = (np.quantile(sample.rim, (0.3, 0.7)) - low) / (high - low)
    if darker > 0.85 and low + 0.9 * (high - low) < sample.quantile(0.8) < high:
        return True
    if padding is None or (brighter < 0.15 and sample.has_air):
        return False
    if padding == 0:
        return sample.quantile(0.98) < 0
    # Taken from the type's largest value, the brain lies close under it, and far from 0.
    return 0 <= padding - high < 2 * (high - low) < 1.5 * low


def _find_offset(sample: _Sample, image: Values, padding: float | None) -> float:
    """Return the value of no signal: the padding's, or 0, or else the lowest but for outliers."""
    low, high = sample.quantile(0.002), sample.quantile(0.98)
    tissue = float(np.median(sample.values[sample.values >= sample.values.mean()]))
    limit = _FLOOR_OF_AIR if sample.has_air else _FLOOR_OF_BRAIN
    # Padding a little below 0 has moved there with the tissue. Far below, it is a marker.
    first = padding is not None and padding >= min(-0.5 * tissue, -1)
    for zero in (padding or 0.0, 0.0)[:: 1 if first else -1]:
        # Interpolation rings a little below zero.
        above = sample.quantile(0.02) - zero >= -0.01 * (tissue - zero)
        if above and low - zero <= limit * (tissue - zero):
            return zero
    reach = (0.1 if sample.has_air else 1.0) * (high - low)
    inliers = (image > low - reach) & is_measured(image, padding)
    return float(image.min(initial=low, where=inliers))


def remove_offset(image: Values, name: str) -> tuple[float, list[Finding]]:
    """Put the air near 0, tissue above it and padding at 0, in place. Return the offset."""
    padding = padding_value(image)
    sample, findings = _Sample.of(image, padding), []
    if not len(sample.values) or sample.quantile(0.002) == sample.quantile(0.98):
        return 0.0, []
    if _is_negative(sample, padding):
        np.negative(image, out=image)
        padding = padding and -padding
        sample = _Sample.of(image, padding)
        message = f"{name} is a negative, with the air brightest; it was inverted."
        findings.append(Finding("inverted", NOTE, message))
    offset = _find_offset(sample, image, padding)
    findings += reset_padding(image, padding, offset, name)
    if offset:
        image -= np.float32(offset)
        message = (
            f"The values of {name} start near {offset:.4g}, not 0, as after an offset or "
            "z-scoring; they were shifted to 0."
        )
        findings.append(Finding("offset", NOTE, message))
    return offset, findings
