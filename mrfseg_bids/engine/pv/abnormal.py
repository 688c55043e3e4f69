"""Bright tissue that no blend explains, such as a tumour or oedema. It counts as GM.

It has a Parzen density of its own. Without one it would drag the CSF and the bias field toward
itself, and the skull's free density would take whatever part of it lies near the surface.
"""

import numpy as np
from numpy.typing import NDArray

from .histogram import Bins
from .mixture import OUTLIERS, TISSUES, Tables


def refit_abnormal(
    density: NDArray, bins: Bins, tables: Tables, wm: NDArray, deep: NDArray
) -> NDArray[np.float64]:
    """One EM step for its ``density`` (bins,), which sums to its share of the deep brain.

    ``deep`` (bins,) counts the deep voxels, and ``wm`` is WM's mean. From zero, the density grows
    out of the flat part of the tissues' own.
    """
    flat, normal = TISSUES * OUTLIERS / bins.count, tables.density[:, :TISSUES].sum(axis=1)
    bright = (bins.centres > wm).all(axis=1)
    counts = deep * bright * (flat + density) / (normal + density)
    return bins.parzen(counts[:, None])[:, 0] * counts.sum() / max(deep.sum(), 1)
