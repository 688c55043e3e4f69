"""The noise between two visits, measured in pure tissue, where no border can have moved."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from ..grids.lattice import Floats
from ..grids.spread import robust_spread

#: A cell is an outlier, such as a lesion that no fit has found, if noise is so seldom as large.
_OUTLIER = 0.001


@dataclass(frozen=True)
class Noise:
    """Batch means: ``sums`` (visits, channels, cells) holds each visit's sum over a cell's pure
    nodes, divided by the root of their number.
    """

    sums: NDArray[np.float64]

    @classmethod
    def of(cls, images: Sequence[Floats], pure: NDArray[np.bool_], cells: NDArray) -> Self:
        """Sum each visit's ``images`` (channels, n) over those ``cells`` that are half pure."""
        counts = np.bincount(cells[pure], minlength=1)
        full = counts >= max(counts.max() / 2, 1)
        sums = [[np.bincount(cells[pure], row[pure], 1)[full] for row in own] for own in images]
        return cls(np.array(sums) / np.sqrt(counts[full]))

    def covariance(self, a: int, b: int) -> NDArray[np.float64]:
        """Return the long-run covariance S (channels, channels) of two visits' difference.

        It includes the correlation between neighbours, so a sum over the nodes with smooth weights
        w has the variance Σ w' S w. Without enough pure tissue it is 0.
        """
        steps = self.sums[b] - self.sums[a]
        if steps.shape[1] <= 2 * len(steps):
            return np.zeros((len(steps), len(steps)))
        steps -= np.median(steps, axis=1, keepdims=True)
        covariance = np.diag(np.square(robust_spread(steps, axis=1)))
        for _ in range(3):
            distances = (np.linalg.pinv(covariance) @ steps * steps).sum(axis=0)
            kept = steps[:, distances < chdtri(len(steps), _OUTLIER)]
            covariance = np.atleast_2d(np.cov(kept))
        return covariance
