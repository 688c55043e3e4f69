"""Smooth weights in place of thresholds, so that a small change of input stays small."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def ramp(values: NDArray, zero: float, one: float) -> NDArray:
    """Map values to 0 at ``zero`` and to 1 at ``one``, linear between them and level beyond."""
    return np.clip((values - zero) / (one - zero), 0, 1)


def logistic(log_odds: NDArray) -> NDArray:
    """Turn log odds into probabilities, without the slow import of scipy's ``expit``."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def weighted_quantile(values: NDArray, weights: NDArray, share: float) -> float:
    """Return the one of values (n,) that has a share of the weights (n,) below it."""
    order = np.argsort(values)
    total = np.cumsum(weights[order], dtype=float)
    return float(values[order[np.searchsorted(total, share * total[-1])]])


def weighted_median(values: NDArray, weights: NDArray) -> float:
    """Return the one of values (n,) that has half of the weights (n,) below it."""
    return weighted_quantile(values, weights, 0.5)


def reconstructed(mask: NDArray, seeds: NDArray) -> NDArray:
    """Reconstruct a mask of weights from 0 to 1 from its seeds, by grey-level dilation.

    A voxel gets the least weight on its best path to a seed, the seed's own included.
    """
    found, cross = np.minimum(seeds, mask), ndimage.generate_binary_structure(mask.ndim, 1)
    while found.any():
        grown = np.minimum(ndimage.maximum_filter(found, footprint=cross), mask)
        if np.array_equal(grown, found):
            break
        found = grown
    return found
