"""What a scan's own intensities add to the network's word on lesions.

The network works on a coarser grid than most scans have, and knows nothing of this scan's noise.
"""

import numpy as np
from numpy.typing import NDArray

from ....core.contrasts import CONTRASTS, best_for_lesions, shows_lesions
from ...atlas.prior import CSF, GM, WM
from ...grids.parts import parts
from ...grids.weights import logistic
from ...types import FULL
from ..model import ScanModel
from .mean_field import LESION

#: What is added to the network's log odds and what more where a voxel's intensity is abnormal.
NORMAL, ABNORMAL = -0.55, 2.0
#: This is added too where no channel shows lesions bright, since the network then doubts them.
DARK = 0.8
#: Below half the height of its highest neighbour, a voxel's log odds fall with this slope.
EDGE = 14.0
#: A lesion needs a voxel of this belief.
SURE = 0.9
#: A belief in a lesion below this counts as 0: summed over all WM, such doubts would make a load.
FAINT = 0.3

_FACES = np.hstack([np.zeros((3, 1), int), np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def _heights(model: ScanModel, values: NDArray) -> NDArray[np.float64]:
    """Return how far intensities (n, channels) lie from WM toward a lesion.

    That is in standard deviations of WM, in the channel that shows lesions best.
    """
    name, mixture = best_for_lesions(model.contrasts), model.mixture
    row = model.contrasts.index(name)
    step = CONTRASTS[name].lesion / (mixture.covariances[WM][row, row] + 1e-9) ** 0.5
    return (values[:, row] - mixture.means[WM, row]) * step


def lesion_odds(model: ScanModel) -> NDArray[np.float64]:
    """Return the factor (bins,) by which each intensity changes the odds of a lesion.

    A lesion is brighter than GM. On a lone T1w it is darker than WM, and nearer to GM than to CSF.
    """
    heights, tissues = _heights(model, model.bins.centres), _heights(model, model.mixture.means)
    if shows_lesions(model.contrasts):
        return np.exp(NORMAL + ABNORMAL * logistic(heights - max(tissues[GM], 0) - 1))
    solid = logistic((tissues[GM] + tissues[CSF]) / 2 - heights)
    return np.exp(NORMAL + solid * (DARK + ABNORMAL * logistic(heights - 1)))


def outline_lesions(
    maps: NDArray[np.uint8], best: NDArray[np.uint8], bins: NDArray[np.uint16], model: ScanModel
) -> None:
    """Draw the lesions' edges in to half their height, and drop those that are nowhere sure.

    ``maps`` (labels, i, j, k) holds the beliefs and ``best`` the labels. Both are changed in place,
    and what is taken from a lesion becomes WM.
    """
    lesion = maps[LESION]
    voxels = parts(lesion >= FAINT * FULL)[0]
    around = np.ravel_multi_index(tuple(voxels[:, None] + _FACES[..., None]), bins.shape, "clip")
    heights = np.append(_heights(model, model.bins.centres), 0)[bins.take(around)]
    before = lesion[*voxels]
    below = np.minimum(heights[0] / heights.max(axis=0, initial=1) - 0.5, 0)
    odds = before / (FULL + 1.0 - before) * np.exp(EDGE * below)
    lesion[*voxels] = np.rint((FULL + 1) * odds / (1 + odds))
    for level in (0.5, FAINT):  # first the lesions of the labels, then what is left of their rims
        own, numbers = parts(lesion >= level * FULL)
        lesion[*own] *= (np.bincount(numbers, lesion[*own] > SURE * FULL) > 0)[numbers]
    maps[WM, *voxels] += np.minimum(before - lesion[*voxels], FULL - maps[WM, *voxels])
    best[*voxels] = maps[:, *voxels].argmax(axis=0)
