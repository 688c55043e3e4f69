"""Subtraction images: how much more of a lesion's signal each visit shows than their mean does."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....core.contrasts import BRIGHTER, CONTRASTS, shows_lesions
from ...grids.lattice import Floats
from ...grids.spread import robust_spread
from ..template import FLUID, GRAY, LESIONS, WHITE, Space, SubjectTemplate, View

#: Until the maps say otherwise, a lesion differs from WM by this share of WM's signal. That counts
#: as much as so many ml of lesion.
_CONTRAST, _PRIOR_ML = 0.5, 0.2
#: Noise is estimated apart between these shares of GM, and of CSF or skull, around a node.
_STRATA = (0.1, 0.5), (0.01, 0.05, 0.15, 0.4)
#: A residual counts as at most so many standard deviations, lest a new lesion pass for noise.
_WINSORISED = 3.0
#: What is smooth over so many mm is an artefact, such as a ghost or a loss of signal.
REGIONAL_MM = 6.0


@dataclass(frozen=True)
class Subtraction:
    """Images at the nodes of the common space, in which WM is 0 and a usual lesion is 1.

    ``mean`` (n,) is what the visits show beyond their healthy tissues, and ``differences``
    (visits, n) is each one's from that. ``fluid`` is what its own map of CSF would make of those.
    The squares of two visits' ``noise`` add up to the variance of their ``smoothed`` difference.
    """

    mean: Floats
    differences: Floats
    smoothed: Floats
    fluid: Floats
    noise: Floats

    @classmethod
    def of(cls, views: list[View], template: SubjectTemplate, space: Space, row: int) -> Self:
        """Subtract the channels that show lesions bright, or else all, for a row of the maps."""
        signs = np.array([CONTRASTS[name].lesion for name in views[0].contrasts])
        used = (signs == BRIGHTER) | (not shows_lesions(views[0].contrasts))
        images = np.array([view.images[used] for view in views])
        mean = images.mean(axis=0)
        steps = np.array([view.means[:, used].T - 1 for view in views], np.float32).mean(axis=0)
        excess = mean - template.fractions.sum(axis=0) - steps @ template.fractions[: FLUID + 1]
        own, prior = template.fractions[row] * template.covered, _PRIOR_ML / space.node_ml
        lesion = (excess @ own + prior * _CONTRAST * signs[used]) / (own @ own + prior)

        shares = template.fractions[: FLUID + 1].copy()
        shares[WHITE] += template.fractions[LESIONS].sum(axis=0)
        nearby = space.smooth(shares * template.covered)
        healthy = template.healthy & template.inner & (nearby.sum(axis=0) > 0.5)
        steady = np.flatnonzero(healthy)[::5]  # they hold no change, and every fifth is enough
        images -= mean
        tissues = [*shares, 1 - shares.sum(axis=0), *(a * b for a, b in combinations(nearby, 2))]
        for channel, image in enumerate(mean):
            design = np.array([*tissues, *_curvatures(image, template.covered, space)])
            images[:, channel] -= _regression(design, images[:, channel], steady) @ design
        images *= template.covered

        gray, other = map(np.digitize, (nearby[GRAY], 1 - nearby[GRAY] - nearby[WHITE]), _STRATA)
        strata = (len(_STRATA[0]) + 1) * other + gray
        smooth = np.array([space.smooth(own)[:, steady] for own in images])
        weights, noise = _weights(smooth, strata[steady], lesion)
        differences, noise = np.einsum("vcn,cn->vn", images, weights[:, strata]), noise[:, strata]
        smoothed = space.smooth(differences)
        noise *= _inflation(smoothed[:, steady] / noise[:, steady], steady, space)
        noise *= np.float32(len(views) / (len(views) - 1)) ** 0.5  # as each is part of the mean
        fluid = np.array([view.fractions[FLUID] - shares[FLUID] for view in views])
        fluid *= (steps[:, FLUID] @ weights)[strata]
        return cls(weights[:, 0] @ excess, differences, smoothed, fluid, noise)


def _curvatures(image: Floats, known: NDArray[np.bool_], space: Space) -> list[Floats]:
    """Return what a little more blur along each axis would take from an image (n,)."""
    smooth, variance = space.local_means(image[None], known), space.grid.step[0] ** 2 / 2
    return [(smooth - space.local_means(smooth, known, variance * axis))[0] for axis in np.eye(3)]


def _regression(design: Floats, values: Floats, nodes: NDArray[np.intp]) -> Floats:
    """Regress values (visits, n) on a design (terms, n) at some nodes, with Cauchy's weights."""
    x, y, weights = design[:, nodes].astype(float), values[:, nodes], np.ones(len(nodes))
    for _ in range(3):
        weighted = x * weights
        found = y @ weighted.T @ np.linalg.pinv(weighted @ x.T)
        left = y - found @ x
        weights = 1 / (1 + np.square(left / (2 * robust_spread(left) + 1e-6)).mean(axis=0))
    return found.astype(np.float32)


def _weights(residuals: Floats, strata: NDArray, lesion: NDArray) -> tuple[Floats, Floats]:
    """Weigh the channels in each stratum by generalised least squares, so that a lesion is 1.

    Given ``residuals`` (visits, channels, n), return the weights (channels, strata) and the
    standard deviations (visits, strata) of the weighted sum. A small stratum takes those of all.
    """
    count = (len(_STRATA[0]) + 1) * (len(_STRATA[1]) + 1)
    weights, noise = np.empty((len(lesion), count), "f4"), np.empty((len(residuals), count), "f4")
    for stratum, size in enumerate(np.bincount(strata, minlength=count)):
        own = residuals[..., strata == stratum] if size > 50 else residuals
        scores = np.abs(own) / (robust_spread(own, axis=2)[..., None] + 1e-6)
        own = own / np.maximum(scores.max(axis=1, keepdims=True) / _WINSORISED, 1)
        covariance = np.einsum("vcn,vdn->cd", own, own, dtype=float) / own[:, 0].size
        best = np.linalg.solve(covariance + 1e-6 * np.eye(len(lesion)), lesion)
        weights[:, stratum] = best / (best @ lesion)
        noise[:, stratum] = np.sqrt(np.square(weights[:, stratum] @ own).mean(axis=1) + 1e-6)
    return weights, noise


def _inflation(scores: Floats, nodes: NDArray[np.intp], space: Space) -> Floats:
    """Return by how much (visits, n) the noise is larger locally, from z-scores at some nodes."""
    coarse, squares = space.nodes, np.square(scores).clip(0, _WINSORISED**2)
    sums = [np.bincount(space.cells[nodes], own, coarse.size) for own in (None, *squares)]
    count, *totals = coarse.blurred(np.reshape(sums, (-1, *coarse.shape)), REGIONAL_MM)
    ratios = np.maximum(totals / (count + 1e-3), 1).reshape(len(scores), -1)
    return np.sqrt(ratios)[:, space.cells]
