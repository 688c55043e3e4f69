"""Values that overflowed their data type, and wrapped around to dark ones. That is only named."""

from collections.abc import Iterator

import numpy as np

from ...core.findings import WARNING, Finding
from ..frame import Frame


def check_overflow(frame: Frame) -> Iterator[Finding]:
    """Where values overflow, the brightest voxels border on the darkest as often as on others.

    So they do in noise of full range, such as the air and bone of an MP2RAGE. But there they border
    no more often on the darkest than on the fairly dark.
    """
    top = frame.thumbnail.values.max()
    if top < 100 or -np.log2(top) % 1 > 0.03:  # they would fill the range up to a power of two
        return
    finest = frame.neighbours[frame.grid.spacing <= np.median(frame.grid.spacing)]
    low, high = np.sort(np.hstack(list(finest)), axis=0) / top
    beside = low[high > 0.85]
    jumps = np.count_nonzero((beside > 0) & (beside < 0.15))
    by_chance = np.count_nonzero((beside >= 0.15) & (beside < 0.45)) / 2
    is_noise = jumps - by_chance <= 3 * np.sqrt(jumps + by_chance / 2)
    if not is_noise and jumps > 0.1 * np.count_nonzero((beside > 0.3) & (beside < 0.75)):
        yield Finding(
            "overflow",
            WARNING,
            f"The brightest values of {frame} overflowed their data type and wrapped around to "
            "dark ones. Convert the scan again, to a wider type.",
        )
