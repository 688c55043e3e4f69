"""Round corrected images, fields and modulated maps to whole multiples of a step.

They compress in less than half the time and space of the noise in a float's last bits. Each step
is a power of two, so that every reader gets exactly the same values.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.types import FULL

#: The scale of a stored tissue map. A little under 1 / FULL, so that neither a value nor the sum
#: of a voxel's maps is rounded to more than 1 when it is read, even in single precision.
PROBSEG_SLOPE = float(np.float32((1 - 2**-21) / FULL))
#: A step is at most this share of the lowest gain, or of the signal of GM...
_OF_SIGNAL = 2**-10
#: ...and at most this share of the noise.
_OF_NOISE = 2**-4
#: The step of a modulated map, and that of a displacement in mm.
_OF_SHARE, _OF_MM = 2**-8, 2**-10

Image = NDArray[np.float32]
#: Stored values, and the slope by which a reader multiplies them.
Scaled = tuple[NDArray[Any], float]


def as_stored(values: NDArray[Any], slope: float = 1.0) -> Scaled:
    """Return values that need no rounding, with their slope."""
    return values, slope


def _power_of_two(limit: float) -> float:
    return 2.0 ** math.floor(math.log2(limit))


def _steps(shape: tuple[int, ...], step: float, values: Callable[[int], Image]) -> Scaled:
    """Round an image that ``values`` gives slice by slice, so that no whole volume is copied."""
    stored: NDArray[Any] = np.empty(shape, dtype=np.int16)
    for index in range(len(stored)):
        counts = np.rint(values(index) * np.float32(1 / step))
        if stored.dtype == np.int16 and max(counts.max(), -counts.min()) >= 2**15:
            stored = stored.astype(np.float32)
        stored[index] = counts
    return stored, step


def rounded_field(gain: Image) -> Scaled:
    """Round a bias field (i, j, k), which moves it by 0.05 % at most."""
    return _steps(gain.shape, _power_of_two(gain.min() * _OF_SIGNAL), gain.__getitem__)


def rounded_image(values: Image, gain: Image, signal: float, snr: float | None) -> Scaled:
    """Round ``values / gain`` (i, j, k), given GM's ``signal`` in it, and its SNR if known."""
    step = _power_of_two(signal * min(_OF_SIGNAL, _OF_NOISE / (snr or 1)))
    return _steps(values.shape, step, lambda index: values[index] / gain[index])


def rounded_share(values: Image) -> Scaled:
    """Round a map (i, j, k) in which ``FULL`` is 1, about as finely as a tissue map is stored."""
    return _steps(values.shape, _OF_SHARE, lambda index: values[index] / np.float32(FULL))


def rounded_displacements(mm: Image) -> Scaled:
    """Round displacements in mm. They stay floats without a slope, as their readers expect."""
    return np.rint(mm / np.float32(_OF_MM)) * np.float32(_OF_MM), 1.0
