"""Lesions that the user has outlined."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....core.tissues import LESION
from ...types import FULL, Segmentation, Statistics, Volume


def with_lesions(fit: Segmentation, volume: Volume, lesions: NDArray[np.bool_]) -> Segmentation:
    """A fit that has no lesion class, with this mask as one. Its arrays are changed in place."""
    fit.labels[lesions] = LESION.label
    for values in fit.maps.values():
        values[lesions] = 0
    statistics = dict(fit.statistics)
    if lesions.any():
        values = np.divide(volume.channels[:, lesions], fit.gain[:, lesions], dtype=float)
        statistics[LESION] = Statistics(values.mean(axis=1), np.atleast_2d(np.cov(values, ddof=0)))
    return replace(fit, maps=fit.maps | {LESION: lesions * np.uint8(FULL)}, statistics=statistics)
