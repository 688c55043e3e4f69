"""What the brain holds where the atlas does not expect it: wide ventricles, cavities, lesions.

It has Parzen densities of its own. So it does not pull at the atlas, and neither the tissues nor
the bias field learn from it.
"""

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import GM, WM
from .bins import Bins
from .mixture import OUTLIERS, TISSUES, Mixture, Tables

#: Intensities within this many standard deviations of GM, WM or a blend of the two are normal.
NORMAL = 3.0


class OutlierClasses:
    """Two densities (bins,), each times its share.

    ``in_wm`` is of whatever takes the place of WM and is neither GM nor WM. ``unexplained`` is of
    what is brighter than WM and like no blend, and is equally likely anywhere in the brain.
    """

    def __init__(self, bins: Bins, lesion: NDArray[np.int64], white: float) -> None:
        """Start with empty densities.

        ``lesion`` is the sign by which a lesion differs from WM in each channel, and ``white`` the
        number of deep voxels that the atlas expects to be WM.
        """
        self._bins, self._lesion, self._white = bins, lesion, white
        self.in_wm, self.unexplained = np.zeros(bins.count), np.zeros(bins.count)

    def refit(self, mixture: Mixture, tables: Tables, deep: NDArray, surprise: NDArray) -> None:
        """Take one EM step. From zero, the densities grow out of the flat part of the tissues'.

        ``deep`` (bins,) counts the deep voxels, and ``surprise`` sums their priors of WM over
        their likelihoods.
        """
        bins, flat = self._bins, OUTLIERS / self._bins.count
        offset = bins.centres - mixture.means[WM]
        precision = mixture.precision(bins)
        grey = mixture.means[GM] - mixture.means[WM]
        along = np.clip(offset @ precision @ grey / (grey @ precision @ grey + 1e-9), 0, 1)
        beyond = offset - along[:, None] * grey
        unusual = np.einsum("bc,bc->b", beyond @ precision, beyond) > NORMAL**2

        bright = (offset * np.maximum(self._lesion, 0) >= 0).all(axis=1) & unusual
        normal = tables.density[:, :TISSUES].sum(axis=1)
        anywhere = bright * deep * (TISSUES * flat + self.unexplained) / (normal + self.unexplained)
        counts = np.column_stack([unusual * surprise * (flat + self.in_wm), anywhere])
        shares = counts.sum(axis=0) / np.maximum([self._white, deep.sum()], 1)
        self.in_wm, self.unexplained = (bins.parzen(counts) * shares).T
