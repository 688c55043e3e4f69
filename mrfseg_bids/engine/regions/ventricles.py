"""Part the ventricles from each other and from the outer CSF."""

import numpy as np
from numpy.typing import NDArray

from ...core.region_table import Code
from ..grids.separable import blur
from ..types import FULL
from .flood import flood

#: The width in mm of the Gaussian that makes the middle of a cavity higher than its necks.
DEPTH = 3.0
#: A cavity is wide where that Gaussian finds this share of CSF: about 10 mm across.
WIDE = 0.9
#: The least share of CSF in a voxel that a cavity spreads through.
OPEN = 0.25
#: Away from the atlas's ventricles, CSF that is less deep than this is a sulcus.
THIN = 0.2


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
    depth = blur(csf, DEPTH / spacing)
    filled, wide = csf > FULL // 2, (depth > WIDE * FULL).view(np.uint8)
    seeds = cavities * filled
    # In a lateral ventricle that has swollen over its neighbours' places, their seeds are astray.
    swollen = flood(wide & (seeds == Code.LATERAL_VENTRICLE), wide)
    seeds[filled & (blur(swollen, DEPTH / spacing) > 1 - WIDE)] = Code.LATERAL_VENTRICLE
    height = ((depth + csf) / 2).astype(np.uint8) * (csf > OPEN * FULL)
    height *= (nearest != Code.CSF) | (depth > THIN * FULL)
    found = flood(seeds, height)
    return np.where(found, found, nearest)
