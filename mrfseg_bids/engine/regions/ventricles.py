"""Part the ventricles from each other and from the outer CSF."""

import numpy as np
from numpy.typing import NDArray

from ..lattice import Lattice, carry, whole
from ..types import FULL
from .flood import flood

#: The width in mm of the Gaussian that makes the middle of a cavity higher than its necks.
DEPTH = 2.0
#: The least share of CSF in a voxel that a cavity spreads through.
OPEN = 0.25


def part_fluid(
    csf: NDArray[np.uint8],
    cavities: NDArray[np.uint8],
    nearest: NDArray[np.uint8],
    spacing: NDArray[np.float64],
) -> NDArray[np.uint8]:
    """The region of each voxel's CSF.

    No warp follows every ventricle, so the atlas only gives seeds, its ``cavities``, which spread
    through the scan's own CSF. What they do not reach goes to the atlas's ``nearest`` region.
    """
    lattice = Lattice.over(whole(csf.shape))
    depth = carry(csf[None], lattice.blur(lattice, DEPTH / spacing))[0]
    height = ((depth + csf) / 2).astype(np.uint8) * (csf > OPEN * FULL)
    found = flood(cavities * (csf > FULL // 2), height)
    return np.where(found, found, nearest)
