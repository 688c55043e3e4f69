"""Changes to a finished fit."""

import numpy as np
from numpy.typing import NDArray

from ...core.tissues import CSF, GM, WM
from ..grids.lattice import Box
from ..types import FULL, Segmentation


def normal_brain(labels: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """GM, WM and CSF."""
    return (labels >= GM.label) & (labels <= CSF.label)


def make_csf(fit: Segmentation, box: Box, shares: NDArray) -> float:
    """Give shares of the GM and WM in a box to CSF, in place. Returns how many voxels' worth."""
    fit.labels[box][shares > 0.5] = CSF.label
    where, total = np.nonzero(shares), 0
    for tissue in (GM, WM):
        lost = np.rint(fit.maps[tissue][box][where] * shares[where]).astype(np.uint8)
        fit.maps[CSF][box][where] += lost
        fit.maps[tissue][box][where] -= lost
        total += int(lost.sum())
    return total / FULL
