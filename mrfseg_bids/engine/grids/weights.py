"""Smooth weights in place of thresholds, so that a small change of input stays small."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def ramp(values: NDArray, zero: float, one: float) -> NDArray:
    """0 at one value and 1 at another, linear between them and level beyond."""
    return np.clip((values - zero) / (one - zero), 0, 1)


def logistic(log_odds: NDArray) -> NDArray:
    """scipy's ``expit``, without its slow import."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def weighted_median(values: NDArray, weights: NDArray) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order], dtype=float)
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def reconstructed(mask: NDArray, seeds: NDArray) -> NDArray:
    """The same for weights from 0 to 1: grey-level reconstruction by dilation.

    A voxel gets the least weight on its best path to a seed, the seed's own included.
    """
    found, cross = np.minimum(seeds, mask), ndimage.generate_binary_structure(mask.ndim, 1)
    while found.any():
        grown = np.minimum(ndimage.maximum_filter(found, footprint=cross), mask)
        if np.array_equal(grown, found):
            break
        found = grown
    return found
