"""What self-training learns of a scan, and all that labelling needs of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..atlas.prior import Prior
from ..transforms.warp import Warp
from .intensity.bins import Bins
from .intensity.mixture import Mixture, Tables
from .intensity.outliers import OutlierClasses
from .intensity.supervision import ExtraClasses


@dataclass(frozen=True)
class ScanModel:
    """Intensities are in units of ``Head.typical``.

    ``table`` (bins + 1, CLASSES) is the probability of each bin given each class. The last row is
    for voxels that cannot be brain; with a mask, all the others must be. ``counts`` (bins, CLASSES)
    are the sample's posterior counts. ``log_gain`` (channels, i, j, k) lies on the nodes of
    ``to_atlas``.
    """

    contrasts: tuple[str, ...]
    bins: Bins
    mixture: Mixture
    tables: Tables
    outliers: OutlierClasses
    extra: ExtraClasses
    table: NDArray[np.float64]
    counts: NDArray[np.float64]
    prior: Prior
    to_atlas: Warp
    log_gain: NDArray[np.float32]
    field_length: float
