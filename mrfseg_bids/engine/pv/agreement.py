"""How well the folds of a placed atlas show in an image. This tells a brain from other things."""

import numpy as np
from numpy.typing import NDArray

#: The side of the blocks, in mm, and the fewest points with which one counts.
BLOCK, FEWEST = 25.0, 20
#: A point this many robust standard deviations from the median is neither GM nor WM.
OUTLYING = 2.5


def local_contrast(places: NDArray, grey: NDArray, values: NDArray) -> float:
    """The correlation of brightness with the atlas's share of GM, in the strongest channel.

    ``places`` (n, 3) are in mm, ``grey`` is (n,) and ``values`` (n, channels). It is taken within
    blocks, without outliers, and then averaged: over the whole brain at once, one tumour or a pair
    of large ventricles where the atlas has WM would cancel it.
    """
    offset = np.abs(values - np.median(values, axis=0))
    usual = (offset <= OUTLYING * 1.48 * np.median(offset, axis=0)).all(axis=1)
    cells = np.floor(places[usual] / BLOCK) @ (1, 1e3, 1e6)
    _, block, sizes = np.unique(cells, return_inverse=True, return_counts=True)

    def centred(column: NDArray) -> NDArray:
        return column[usual] - (np.bincount(block, column[usual]) / sizes)[block]

    share = centred(grey)
    spread = np.bincount(block, share**2)
    weights = spread * (sizes >= FEWEST)

    def correlation(channel: NDArray) -> float:
        scale = np.sqrt(spread * np.bincount(block, channel**2)) + 1e-9
        return weights @ (np.bincount(block, share * channel) / scale) / (weights.sum() + 1e-9)

    return float(max((correlation(centred(channel)) for channel in values.T), key=abs))
