"""The place that the model explains worst."""

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import ndimage

from ...grids.lattice import Box, corners, strides
from ...types import FULL, Misfit, Volume
from .mean_field import LESION

#: The side of the cube that is moved over the head, and the spacing of the voxels read, in mm.
CUBE_MM, _SPACING = 21.0, 3.0


def worst_place(misfit: NDArray[np.uint8], best: NDArray, box: Box, volume: Volume) -> Misfit:
    """Find the cube with the most ``misfit``. That and the labels ``best`` cover a box.

    A lesion, the user's included, and a trained class explain their own voxels.
    """
    step, first = strides(volume.spacing, _SPACING), corners(box)[0]
    start = (volume.centre - first) % step
    few = tuple(slice(*pair) for pair in zip(start, [None] * 3, step, strict=True))
    shares = misfit[few] / np.float32(FULL) * (best[few] < LESION)
    if volume.lesions is not None:
        shares *= ~volume.lesions[box][few]
    side = strides(step * volume.spacing, CUBE_MM)
    shares = ndimage.uniform_filter(shares, side, mode="constant")
    cell = np.unravel_index(shares.argmax(), shares.shape)
    return Misfit(float(shares[cell]), apply_affine(volume.affine, first + start + step * cell))
