"""FAST's images, made from our maps. All arrays are on one grid, of shape (i, j, k)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import CSF, GM, LESION, WM

#: FAST's classes 0, 1 and 2, which are its labels 1, 2 and 3.
CLASSES = (CSF, GM, WM)
#: A voxel with this much of one class is pure.
_PURE = 0.95


def fractions(maps: Mapping[str, NDArray], brain: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Return the shares (3, i, j, k) of the classes, which sum to 1 in the brain and to 0 outside.

    ``maps`` holds our maps by abbreviation. Lesions count as WM.
    """
    shares = np.stack([maps[tissue.abbreviation] for tissue in CLASSES])
    shares[CLASSES.index(WM)] += maps.get(LESION.abbreviation, 0)
    total = shares.sum(axis=0)
    return np.divide(shares, total, out=np.zeros_like(shares), where=brain & (total > 0))


def labels(shares: NDArray[np.float32]) -> NDArray[np.int32]:
    """Return the label of each voxel's largest class, and 0 outside the brain."""
    return np.where(shares.any(axis=0), shares.argmax(axis=0) + 1, 0).astype(np.int32)


def mixel_types(shares: NDArray[np.float32]) -> NDArray[np.int32]:
    """Return a pure voxel's class, or 3, 4 and 5 for CSF with GM, CSF with WM and GM with WM."""
    largest = shares.max(axis=0)
    is_mixed = (largest > 0) & (largest < _PURE)
    return np.where(is_mixed, 5 - shares.argmin(axis=0), shares.argmax(axis=0)).astype(np.int32)


def bias_field(gain: NDArray, image: NDArray, brain: NDArray[np.bool_]) -> NDArray[np.float32]:
    """Scale a gain to a geometric mean of 1 in the brain, and make it 1 where the image is 0."""
    level = np.exp(np.log(gain[brain]).mean(dtype=np.float64))
    return np.where(image > 0, gain / level, 1).astype(np.float32)


def order_by_signal(image: NDArray, shares: NDArray[np.float32]) -> list[str]:
    """Return the classes' abbreviations, from the darkest in an image to the brightest."""
    means = [np.nanmean(image[share > 0.5]) if share.max() > 0.5 else 0 for share in shares]
    return [CLASSES[index].abbreviation for index in np.argsort(means)]
