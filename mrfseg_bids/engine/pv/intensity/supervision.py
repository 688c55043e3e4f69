"""What ``pv`` takes from a trained model: its extra classes, such as lesions.

GM, WM and CSF are always learnt from the scan itself. The model's GM and WM points serve to carry
its other classes over to this scan's gain.
"""

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import GM, STANDARD, WM, Tissue
from ...types import TissueModel
from .bins import Bins

#: The least and the most of the brain that an extra class is expected to take.
SHARES = (0.01, 0.1)


class ExtraClasses:
    """``points`` has each class's training points on the scan's scale. ``likelihood`` has
    each one's Parzen density (bins,) times its share of the brain.
    """

    def __init__(self, model: TissueModel | None, bins: Bins) -> None:
        self._given = model.points if model else {}
        self._bins = bins
        self.tissues = [tissue for tissue in self._given if tissue not in STANDARD]
        self._shares = np.full(len(self.tissues), SHARES[0])
        self.points: dict[Tissue, NDArray[np.float32]] = {}
        self.likelihood: dict[Tissue, NDArray[np.float64]] = {}

    def refit(self, means: NDArray, density: NDArray, counts: NDArray) -> NDArray[np.float64]:
        """Follow the brain's tissues, given their means, densities (bins, 3) and counts.

        Returns the counts without the voxels that the extra classes explain.
        """
        if not self.tissues:
            return counts
        bins = self._bins
        known = np.median(self._given[GM], axis=0) + np.median(self._given[WM], axis=0)
        scale = ((means[0] + means[1]) / known).astype(np.float32)
        self.points = {tissue: self._given[tissue] * scale for tissue in self.tissues}
        seen = [np.bincount(bins.index(p), minlength=bins.count) for p in self.points.values()]
        likelihood = self._shares * bins.parzen(np.array(seen, float).T)
        self.likelihood = dict(zip(self.tissues, likelihood.T, strict=True))

        usual = density @ counts.sum(axis=0) / counts.sum()
        claimed = likelihood / (usual + likelihood.sum(axis=1))[:, None]
        self._shares = np.clip(counts.sum(axis=1) @ claimed / counts.sum(), *SHARES)
        return counts * (1 - claimed.sum(axis=1, keepdims=True))
