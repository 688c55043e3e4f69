"""A simulated scan with its truth."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..core.tissues import Tissue
from ..engine.types import Volume
from .signal import ECHO_TIMES, REPETITION_TIME


@dataclass(frozen=True)
class Phantom:
    """The images of one scan and what they were made from.

    ``fractions`` holds the share of each voxel, from 0 to 1, of each tissue but the background.
    ``gain`` is the bias field of every channel, shaped like ``labels``. The times are those of the
    double echo, in seconds. ``motion`` maps the head at rest to where it lay, in RAS mm.
    ``regions_ml`` holds the true volumes of the lateral ventricles, thalami and hippocampi by name.
    """

    volume: Volume
    labels: NDArray[np.uint8]
    fractions: dict[Tissue, NDArray[np.float32]]
    gain: NDArray[np.float32]
    repetition_time: float = REPETITION_TIME
    echo_times: tuple[float, ...] = ECHO_TIMES
    motion: NDArray[np.float64] = field(default_factory=lambda: np.eye(4))
    regions_ml: dict[str, float] = field(default_factory=dict)

    def transform_to(self, other: "Phantom") -> NDArray[np.float64]:
        """Return the true map (4, 4) from this scan's RAS mm to another scan's of the person."""
        return other.motion @ np.linalg.inv(self.motion)

    def volume_ml(self, *tissues: Tissue) -> float:
        """Return the true volume of some tissues together, in ml."""
        shares = (self.fractions[tissue] for tissue in tissues if tissue in self.fractions)
        return float(sum(share.sum(dtype=np.float64) for share in shares)) * self.volume.voxel_ml


def centred_affine(shape: tuple[int, ...], voxel: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the affine from voxels of ``voxel`` mm to RAS mm that puts the grid's centre at 0."""
    affine = np.diag([*voxel, 1.0])
    affine[:3, 3] = -(np.array(shape) - 1) / 2 * voxel
    return affine
