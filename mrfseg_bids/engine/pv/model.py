"""What self-training learns of a scan, and all that labelling needs of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import CONTRASTS, DARKER, Contrast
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
    are the sample's posterior counts. ``log_gain`` (channels, i, j, k) and ``masses`` (i, j, k) lie
    on the nodes of ``to_atlas``.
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
    masses: NDArray[np.float32]

    @property
    def kinds(self) -> list[Contrast]:
        """The description of each channel's contrast."""
        return [CONTRASTS[name] for name in self.contrasts]

    @property
    def lesion_signs(self) -> NDArray[np.int64]:
        """How a lesion differs from WM in each channel."""
        return np.array([row.lesion for row in self.kinds])

    @property
    def lesion_channel(self) -> int:
        """The channel that shows lesions best: bright, beside dark CSF, or else T2-weighted."""
        ranks = [(row.lesion, row.csf == DARKER, row.csf) for row in self.kinds]
        return ranks.index(max(ranks))

    @property
    def has_flair(self) -> bool:
        """Whether that channel shows CSF dark, so that no sulcus mimics a lesion."""
        return self.kinds[self.lesion_channel].csf == DARKER
