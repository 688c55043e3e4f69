"""The CSF in voxels that are mostly bone.

The CSF around the brain is about one thick slice deep, so up to a tenth of it lies in voxels whose
label is non-brain.
"""

import numpy as np
from numpy.typing import NDArray

from ...atlas.prior import AIR, CSF, GM, SKULL
from ..intensity.mixture import VOID
from ..model import ScanModel

#: Of the non-brain voxels that touch the brain, the share that is like the rest of the skull or the
#: scalp, and the share that is void. The others mix the void with CSF.
OTHER, EMPTY = 0.15, 0.25
#: CSF shows in such a voxel only in a channel where it is this many times as bright as GM.
_CLEAR = 1.3
_FLUID = np.array([0.0, 0.08, 0.18, 0.28, 0.38, 0.48])


def rim_fluid(model: ScanModel) -> NDArray[np.float32]:
    """Return the expected fraction of CSF (bins,) in a non-brain voxel that touches the brain."""
    means = model.mixture.means
    if (means[CSF] < _CLEAR * means[GM]).all():
        return np.zeros(model.bins.count, np.float32)
    fractions = np.zeros((len(_FLUID), 4))
    fractions[:, CSF], fractions[:, VOID] = _FLUID, 1 - _FLUID
    weights = np.where(_FLUID > 0, (1 - OTHER - EMPTY) / (len(_FLUID) - 1), EMPTY)
    parts = model.mixture.densities(model.bins, fractions, spread=0.04)
    other = OTHER * model.table[:-1, SKULL:AIR].mean(axis=1)
    return ((weights * _FLUID) @ parts / (weights @ parts + other + 1e-12)).astype(np.float32)
