"""Left and right."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ...core.region_table import REGIONS
from ..grids.lattice import Lattice
from ..transforms.warp import Warp
from ..types import FULL


def _right_codes() -> NDArray[np.uint8]:
    codes = {region.name: region.code for region in REGIONS}
    table = np.arange(256, dtype=np.uint8)
    for name, code in codes.items():
        table[code] = codes[name.replace("Left-", "Right-")]
    return table


#: For a code of the left side, that of the right. Any other code stays.
RIGHT = _right_codes()


def right_share(warp: Warp, voxels: Lattice) -> NDArray[np.uint8]:
    """How much of each voxel lies right of the midline, up to ``FULL``.

    A thick sagittal slice can lie on it, and must not go whole to either side.
    """
    x, steps = warp.places[0], enumerate(warp.nodes.step)
    width = sum(abs(np.diff(x, axis=a).mean()) / step for a, step in steps if x.shape[a] > 1)
    share = warp.nodes.resampled(FULL * (0.5 + x / width) + 0.5, voxels)
    return share.clip(0, FULL, out=share).astype(np.uint8)


def sided(codes: NDArray[np.uint8], right: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Codes of the left side, changed to the right's where that has the larger share."""
    return np.where(right > FULL // 2, RIGHT[codes], codes)


def sums_by_side(
    codes: NDArray[np.uint8], right: NDArray[np.uint8], fractions: NDArray[np.uint8]
) -> NDArray[np.float64]:
    """How many voxels' worth of a tissue each code holds, given those of the left side."""
    held = fractions > 0
    own, shares = codes[held], fractions[held] / FULL
    on_right = np.bincount(own, shares * right[held], 256) / FULL
    return np.bincount(own, shares, 256) - on_right + np.bincount(RIGHT, on_right, 256)


def doubt_sides(findings: Iterable[Finding]) -> list[Finding]:
    """A warning about the regions' sides, if any finding doubts the scan's orientation."""
    if not any(finding.code == "orientation" for finding in findings):
        return []
    message = (
        "The header's orientation is in doubt, so the regions' sides are uncertain: "
        "left and right may be swapped."
    )
    return [Finding("sides_uncertain", WARNING, message)]
