"""Ghosts of the head in the air, which show that it moved during the scan.

They lie along the direction of phase encoding, so the air that is in line with the brain is
brighter along one axis than along the others. Regions of zeros are no air: they were padded, or
a channel does not cover them, and beside them mere noise would pass for ghosts.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..core.tissues import BG
from ..engine.grids.lattice import strides
from ..engine.types import Volume
from .sampling import is_brain, thin

_SPACING_MM = 5.0
#: An axis counts if it has so many points of air in line with the brain.
_FEWEST = 300
#: The level of mere noise differs by up to this factor between those parts of the air.
_UNEVEN = 1.05


def ghost_ratios(labels: NDArray[np.uint8], volume: Volume) -> NDArray[np.float64]:
    """Return each channel's ghosts as a share of the brain's signal, or NaN without air."""
    step = strides(volume.spacing, _SPACING_MM)
    labels, images = thin(labels, step), thin(volume.channels, step)
    brain, air = is_brain(labels), ~ndimage.maximum_filter(labels != BG.label, 3)
    air &= ndimage.minimum_filter(ndimage.maximum_filter(images.any(axis=0), 3), 3)
    zones = [air & brain.any(axis=axis, keepdims=True) for axis in range(3)]
    zones.append(air & ~np.any(zones, axis=0))
    levels = [np.median(images[:, zone], axis=1) for zone in zones if zone.sum() >= _FEWEST]
    if len(levels) < 2 or not brain.any() or not np.any(levels):
        return np.full(len(images), np.nan)
    # Noise and ghosts add in quadrature.
    excess = np.max(levels, axis=0) ** 2 - (_UNEVEN * np.min(levels, axis=0)) ** 2
    return np.sqrt(np.maximum(excess, 0)) / np.median(images[:, brain], axis=1)
