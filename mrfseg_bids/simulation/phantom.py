"""A simulated scan with its truth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..engine.tissues import Tissue
from ..engine.types import Volume

CONTRASTS = ("PDw", "T2w")

#: The paper's sequence (section II-B), in seconds.
REPETITION_TIME = 6.536
ECHO_TIMES = (0.02, 0.12)


@dataclass(frozen=True)
class Phantom:
    """Two echoes and what they were made from.

    ``fractions`` holds the share of each voxel, from 0 to 1, of each tissue but the background.
    ``gain`` is the bias field of both echoes, shaped like ``labels``. Times are in seconds.
    """

    volume: Volume
    labels: NDArray[np.uint8]
    fractions: dict[Tissue, NDArray[np.float32]]
    gain: NDArray[np.float32]
    repetition_time: float = REPETITION_TIME
    echo_times: tuple[float, ...] = ECHO_TIMES


def centred_affine(shape: tuple[int, ...], voxel: NDArray[np.float64]) -> NDArray[np.float64]:
    """The RAS affine of a grid whose centre is the origin."""
    affine = np.diag([*voxel, 1.0])
    affine[:3, 3] = -(np.array(shape) - 1) / 2 * voxel
    return affine
