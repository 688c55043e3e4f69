"""Start values for the mixture, taken from where the atlas is surest of each tissue."""

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import CSF, GM, WM
from ...grids.lattice import Floats
from ...grids.spread import robust_spread
from ...grids.weights import ramp, weighted_median
from .mixture import Mixture

#: GM and WM lie within about this many robust standard deviations of their joint median.
_FARTHEST = 3.0


def inlier_weights(values: Floats, weights: NDArray) -> NDArray[np.float64]:
    """Return the weights (n,) of values (n, channels), less those that cannot be GM or WM.

    Wide ventricles or a mass can fill half of the place where the atlas is surest of WM.
    """
    if not weights.any():
        return weights
    offset = values - [weighted_median(own, weights) for own in values.T]
    limits = [_FARTHEST * robust_spread(own, weights=weights) + 0.02 for own in offset.T]
    return weights * ramp(np.abs(offset / limits).max(axis=1), 1.1, 0.9)


def _main_peak(values: Floats, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Return the mean and covariance of the largest cluster of (n, channels) values."""
    values, weights = values[weights > 0], weights[weights > 0]
    kept, channels = weights, values.shape[1]
    for _ in range(6):
        mean = kept @ values / kept.sum()
        offset = values - mean
        covariance = (offset.T * kept) @ offset / kept.sum() + 1e-5 * np.eye(channels)
        distance = np.einsum("nc,nc->n", offset @ np.linalg.inv(covariance), offset)
        kept = weights * ramp(distance, channels + 4.5, channels + 2.5)
    return mean, covariance


def _surest(prior: Floats, weights: NDArray, share: float) -> NDArray[np.float64]:
    """Return the weights of about a share of the points, those of the highest prior."""
    order = np.argsort(-prior)
    before = np.empty(len(prior))
    before[order] = (np.cumsum(weights[order]) - weights[order]) / weights.sum()
    return weights * ramp(before, 1.25 * share, 0.75 * share)


def seed_mixture(
    values: Floats, priors: Floats, deep: NDArray[np.bool_], normal: Floats, void: NDArray
) -> Mixture:
    """Seed the mixture from values (n, channels) and their priors, never from their order."""
    brain = priors[:, GM] + priors[:, WM] > 0.5
    tissue = values[brain]
    usual = inlier_weights(tissue, normal[brain])
    gm, _ = _main_peak(tissue, _surest(priors[brain, GM], usual, 0.2))
    wm, covariance = _main_peak(tissue, _surest(priors[brain, WM], usual, 0.2))
    # Much of the atlas's CSF falls on this head's tissue. Take the part that is least like tissue.
    fluid = values[deep][_surest(priors[deep, CSF], np.ones(deep.sum()), 0.03) > 0.5]
    offset = fluid - (gm + wm) / 2
    along = offset @ np.linalg.solve(covariance, offset.mean(axis=0))
    csf = np.median(fluid[along >= np.quantile(along, 0.6)], axis=0)
    return Mixture.start(np.array([gm, wm, csf, void]), covariance)
