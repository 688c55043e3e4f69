"""How well the folds of a placed atlas show in an image. This tells a brain from other things.

Two measures add up, since each fails on some patients: GM and WM hardly differ on some FLAIR and
T2 images, and sulci hardly show on some PD images. Both are taken within blocks. Over the whole
brain at once, one tumour or a pair of large ventricles where the atlas has WM would cancel them.
"""

import numpy as np
from numpy.typing import NDArray

from ..grids.lattice import strides
from ..grids.spread import robust_spread
from ..types import Volume

#: The side of the blocks, in mm, and the fewest points with which one counts.
BLOCK, FEWEST = 25.0, 20
#: A point this many robust standard deviations from the median is neither GM nor WM.
OUTLYING = 2.5
#: Half the width of a fold, in mm.
FOLD = 3.0


class _Blocks:
    def __init__(self, places: NDArray) -> None:
        cells = (1, 1e3, 1e6) @ np.floor(places / BLOCK)
        _, self._block, self.sizes = np.unique(cells, return_inverse=True, return_counts=True)

    def sums(self, column: NDArray) -> NDArray:
        return np.bincount(self._block, column)

    def centred(self, column: NDArray) -> NDArray:
        return column - (self.sums(column) / self.sizes)[self._block]


def local_contrast(places: NDArray, grey: NDArray, values: NDArray) -> float:
    """Correlate brightness with the atlas's share of GM, and return the strongest channel's r.

    ``places`` (3, n) are in mm, ``grey`` is (n,) and ``values`` (n, channels). Outliers are left
    out.
    """
    offset = values - np.median(values, axis=0)
    usual = (np.abs(offset) <= OUTLYING * robust_spread(offset, axis=0)).all(axis=1)
    blocks = _Blocks(places[:, usual])
    share = blocks.centred(grey[usual])
    spread = blocks.sums(share**2)
    weights = spread * (blocks.sizes >= FEWEST)

    def correlation(channel: NDArray) -> float:
        scale = np.sqrt(spread * blocks.sums(channel**2)) + 1e-9
        return weights @ (blocks.sums(share * channel) / scale) / (weights.sum() + 1e-9)

    return float(max((correlation(blocks.centred(own)) for own in values[usual].T), key=abs))


def roughness(volume: Volume, voxels: NDArray) -> NDArray[np.float32]:
    """Return each channel's curvature (n, channels) at voxels (3, n), on the two finest axes."""
    jumps = np.cumprod([1, *volume.shape[:0:-1]])[::-1]
    fine = np.argsort(volume.spacing.round(2), kind="stable")[:2]
    near, far = ((jumps * strides(volume.spacing, mm))[fine] for mm in (1.0, FOLD))
    images, flat = volume.channels.reshape(len(volume.channels), -1), jumps @ voxels.astype(int)

    def smooth(shift: int) -> NDArray:
        return images.take(flat + shift + np.c_[[0, *near, *-near]], 1, mode="clip").sum(axis=1)

    middle = 2 * smooth(0)
    return np.sum([np.abs(middle - smooth(step) - smooth(-step)) for step in far], axis=0).T


def local_folding(places: NDArray, fluid: NDArray, rough: NDArray) -> float:
    """Correlate the ranks of ``rough`` (n, channels) with the root of the atlas's CSF (n,).

    WM is smooth and sulci are not, whatever the contrast. The strongest channel counts.
    """
    blocks = _Blocks(places)
    share = blocks.centred(np.sqrt(fluid))
    ranks = (blocks.centred(np.sort(own).searchsorted(np.asarray(own))) for own in rough.T)
    return float(max(r @ share / (np.linalg.norm(r) * np.linalg.norm(share) + 1e-9) for r in ranks))
