"""Intensities that were clipped or coarsely rounded.

Much of the deep brain then has one extreme value, or all of it has few. That is only named.
"""

from collections.abc import Iterator

import numpy as np

from ...core.findings import WARNING, Finding
from ..frame import Frame

#: The share of the deep brain that may have the highest value, or the lowest. Scanners often clip
#: the scalp, which does no harm, and on FLAIR the ventricles may be 0, but no other floor.
_AT_CEILING, _AT_FLOOR = 0.02, (0.3, 0.05)
_FEWEST_LEVELS = 16
_ORIGINAL = "Use the scanner's original image."


def check_levels(frame: Frame) -> Iterator[Finding]:
    values = frame.thumbnail.values
    deep = frame.thumbnail.core
    for end, limit, side in (
        (values.max(), _AT_CEILING, "highest"),
        (values.min(), _AT_FLOOR[frame.offset > 0], "lowest"),
    ):
        if (share := np.mean(deep == end)) > limit:
            yield Finding(
                "clipped",
                WARNING,
                f"{frame} is clipped: {share:.0%} of the deep brain has its {side} value, so "
                f"tissues there cannot be told apart. {_ORIGINAL}",
            )
    if (levels := len(np.unique(deep))) < min(_FEWEST_LEVELS, len(deep) / 50):
        yield Finding(
            "few_levels",
            WARNING,
            f"{frame} has only {levels} different values in the brain, as a label map or a "
            f"coarsely rounded image has. {_ORIGINAL}",
        )
