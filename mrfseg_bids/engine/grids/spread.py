"""A standard deviation that outliers do not move."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .weights import weighted_median

#: The standard deviation of a normal distribution over its median absolute deviation.
_MAD_TO_SD = 1.4826


def robust_spread(
    residuals: NDArray, axis: int | None = None, weights: NDArray | None = None
) -> Any:
    """Return 1.4826 median |r|, of residuals centred on 0. Only a flat array takes weights."""
    if weights is not None:
        return _MAD_TO_SD * weighted_median(np.abs(residuals), weights)
    return _MAD_TO_SD * np.median(np.abs(residuals), axis=axis)
