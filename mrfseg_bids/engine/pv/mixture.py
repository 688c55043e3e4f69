"""The intensity term of the brain: pure tissues, and voxels that mix two of them.

A voxel's intensity is the mean of its tissues' intensities, weighted by their fractions. Each
pair of tissues that can touch is tabulated at a few fractions, and each such component belongs to
the label of its larger part. "Dark" stands for bone, air and flowing blood, which give no signal.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from .histogram import Bins
from .prior import CSF, GM, WM

DARK = 3
TISSUES = 3
#: (larger part, smaller part, share of the label's voxels to start from)
BLENDS = (
    (GM, GM, 0.5),
    (GM, WM, 0.25),
    (GM, CSF, 0.23),
    (GM, DARK, 0.02),
    (WM, WM, 0.7),
    (WM, GM, 0.28),
    (WM, CSF, 0.02),
    (CSF, CSF, 0.4),
    (CSF, GM, 0.4),
    (CSF, WM, 0.04),
    (CSF, DARK, 0.16),
)
#: The number of fractions, between 0 and a half, at which the smaller part is tabulated.
LEVELS = 4
#: The share of a flat density in each tissue's, for intensities that nothing explains.
OUTLIERS = 0.002
FIT_MIX = 1.0
POOL = 0.0
FREE = 1.0


def _components() -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Each component's blend, its fractions of the four tissues, and its extent in them."""
    rows = []
    for blend, (major, minor, _) in enumerate(BLENDS):
        toward = np.eye(4)[minor] - np.eye(4)[major]
        for level in range(LEVELS if major != minor else 1):
            extent = toward / (2 * LEVELS)
            rows.append((blend, np.eye(4)[major] + (level + 0.5) * extent, extent))
    blends, fractions, extents = map(np.array, zip(*rows, strict=True))
    return blends, fractions, extents


_BLEND, FRACTIONS, _EXTENT = _components()
_BLEND_LABEL = np.array([blend[0] for blend in BLENDS])
_START = np.array([blend[2] for blend in BLENDS])
_LABEL = _BLEND_LABEL[_BLEND]
_PURE = np.flatnonzero(~_EXTENT.any(axis=1))


@dataclass(frozen=True)
class Tables:
    """A mixture at each bin.

    ``parts`` (bins, components) and its sum by label, ``density`` (bins, 3), are probabilities of
    the bin given the label. ``score`` (bins, 3, channels) is the derivative of log density with
    the log gain.
    """

    parts: NDArray[np.float32]
    density: NDArray[np.float64]
    score: NDArray[np.float32]

    def fractions(self) -> NDArray[np.float32]:
        """The expected fractions (bins, 3 labels, 4 tissues)."""
        out = np.empty((len(self.parts), TISSUES, 4), np.float32)
        for label in range(TISSUES):
            own = _LABEL == label
            out[:, label] = self.parts[:, own] @ FRACTIONS[own] / self.density[:, label, None]
            out[:, label, label] += 1 - out[:, label].sum(axis=1)  # outliers count as pure
        return out


@dataclass(frozen=True)
class Mixture:
    """Means (4, channels) and covariances of the pure tissues, and each blend's share."""

    means: NDArray[np.float64]
    covariances: NDArray[np.float64]
    shares: NDArray[np.float64]

    @classmethod
    def start(cls, means: NDArray[np.float64], covariance: NDArray[np.float64]) -> "Mixture":
        return cls(means, np.array([covariance] * 4), _START)

    def _gaussians(self, bins: Bins) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The components' means and covariances, widened by their extent and by the bins'."""
        extent = _EXTENT @ self.means
        covariances = np.einsum("ct,tab->cab", FRACTIONS, self.covariances)
        covariances += extent[:, :, None] * extent[:, None, :] / 6 + np.diag(bins.width**2) / 6
        return FRACTIONS @ self.means, covariances

    def tabulate(self, bins: Bins) -> Tables:
        means, covariances = self._gaussians(bins)
        weights = (self.shares / np.bincount(_BLEND))[_BLEND] * bins.width.prod()
        weights /= np.sqrt(np.linalg.det(2 * np.pi * covariances))
        precisions = np.linalg.inv(covariances)
        flat = OUTLIERS / bins.count
        return Tables(*_tabulate(bins.centres, means, precisions, weights, _LABEL, flat))

    def refit(self, bins: Bins, tables: Tables, counts: NDArray[np.float64]) -> "Mixture":
        """One EM step, from each label's posterior counts (bins, 3)."""
        mass, first, second = _moments(bins.centres, tables.parts, counts / tables.density, _LABEL)
        centres, covariances = self._gaussians(bins)
        channels = centres.shape[1]
        seen = first / (mass[:, None] + 1e-9)

        trust = mass * np.where(_EXTENT.any(axis=1), FIT_MIX, 1) * (FRACTIONS[:, DARK] == 0)
        precisions = trust[:, None, None] * np.linalg.inv(covariances)
        lever = FRACTIONS[:, :TISSUES]
        system = np.einsum("cs,ct,cab->satb", lever, lever, precisions)
        force = np.einsum("cs,cab,cb->sa", lever, precisions, seen - centres)
        size = TISSUES * channels
        step = np.linalg.solve(system.reshape(size, size) + np.eye(size), force.ravel())
        means = self.means.copy()
        means[:TISSUES] += step.reshape(TISSUES, channels)

        scatter = (second - first[:, :, None] * seen[:, None, :])[_PURE]
        pooled = scatter[[GM, WM]].sum(axis=0) / (mass[_PURE][[GM, WM]].sum() + 1e-9)
        extra = 20 + POOL * mass[_PURE, None, None]
        spread = (scatter + extra * pooled) / (mass[_PURE, None, None] + extra)
        spread = np.concatenate([spread, [pooled]]) - np.diag(bins.width**2) / 12

        found = np.bincount(_BLEND, mass) + 20 * _START
        shares = found / np.bincount(_BLEND_LABEL, found)[_BLEND_LABEL]
        shares = FREE * shares + (1 - FREE) * _START
        return replace(self, means=means, covariances=spread, shares=shares)


@kernel
def _tabulate(
    centres: NDArray,
    means: NDArray,
    precisions: NDArray,
    weights: NDArray,
    labels: NDArray,
    flat: float,
) -> tuple[NDArray, NDArray, NDArray]:
    count, channels = centres.shape
    parts = np.zeros((count, len(means)), np.float32)
    density = np.full((count, TISSUES), flat)
    score = np.zeros((count, TISSUES, channels), np.float32)
    pull = np.empty(channels)
    for b in range(count):
        for c in range(len(means)):
            distance = 0.0
            for p in range(channels):
                total = 0.0
                for q in range(channels):
                    total += precisions[c, p, q] * (centres[b, q] - means[c, q])
                pull[p] = total
                distance += total * (centres[b, p] - means[c, p])
            if distance < 36:
                part = weights[c] * np.exp(-0.5 * distance)
                parts[b, c] = part
                density[b, labels[c]] += part
                for p in range(channels):
                    score[b, labels[c], p] += part * (pull[p] * centres[b, p] - 1)
        for label in range(TISSUES):
            for p in range(channels):
                score[b, label, p] /= density[b, label]
    return parts, density, score


@kernel
def _moments(
    centres: NDArray, parts: NDArray, ratio: NDArray, labels: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Each component's posterior mass, and its sums of intensities and of their products."""
    channels, components = centres.shape[1], parts.shape[1]
    mass = np.zeros(components)
    first = np.zeros((components, channels))
    second = np.zeros((components, channels, channels))
    for b in range(len(centres)):
        for c in range(components):
            weight = parts[b, c] * ratio[b, labels[c]]
            if weight > 0:
                mass[c] += weight
                for p in range(channels):
                    first[c, p] += weight * centres[b, p]
                    for q in range(channels):
                        second[c, p, q] += weight * centres[b, p] * centres[b, q]
    return mass, first, second
