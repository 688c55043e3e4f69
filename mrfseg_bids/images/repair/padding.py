"""Padding: voxels that were never measured, with some value standing in for them.

That value fills the image's corners. Its regions are set to the value of no signal.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, Finding
from ..thumbnail import Values

#: Padding runs at least this many voxels along the edges from a corner, and fills regions so large.
_RUN, _REGION = 6, 20


def padding_value(image: Values) -> float | None:
    """The one value that fills two or more corners, which neither a head nor noise does."""
    corners: Counter[float] = Counter()
    for flips in product((1, -1), repeat=3):
        block = image[:: flips[0], :: flips[1], :: flips[2]][:_RUN, :_RUN, :_RUN]
        edges = (block[:, 0, 0], block[0, :, 0], block[0, 0, :])
        if sum(bool((edge == edge[0]).all()) for edge in edges) >= 2:
            corners[float(block[0, 0, 0])] += 1
    return next((value for value, count in corners.most_common(1) if count >= 2), None)


def _regions_of(image: Values, value: float) -> NDArray[np.bool_]:
    """Where a value fills a region. Tissue may have the same value, but only here and there."""
    parts, _ = ndimage.label(image == value)
    large = np.bincount(parts.ravel()) >= _REGION
    large[0] = False
    return large[parts]


def reset_padding(
    image: Values, padding: float | None, zero: float, name: str
) -> Iterator[Finding]:
    if padding is not None and padding != zero:
        image[_regions_of(image, padding)] = zero
        if padding:
            message = f"{name} is padded with the value {padding:g}, which was set to 0."
            yield Finding("padding", NOTE, message)
