"""Padding: voxels that were never measured, with some value standing in for them.

That value fills the image's corners. If faint noise or rounding was added after masking, it has
become a spike in the histogram, far narrower than a scanner's noise. It is made one value again,
by which every later step knows padding.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, Finding
from ..thumbnail import Values, sampling_steps, subsample

#: Padding runs at least this many voxels along the edges from a corner, and fills regions so large.
_RUN, _REGION = 6, 20
#: A spike is sought within this share of the tissue's level, and must hold this share of voxels.
_WINDOW, _FEWEST = 0.01, 0.002
#: The most that its median deviation may be, as a share of the tissue's level.
_WIDEST = 0.001
#: It ends at this many median deviations, which for Gaussian noise are 6 standard deviations.
_REACH = 9


def padding_value(image: Values) -> float | None:
    """Return the value that fills two or more corners, as neither head nor noise does, or None."""
    corners: Counter[float] = Counter()
    for flips in product((1, -1), repeat=3):
        block = image[:: flips[0], :: flips[1], :: flips[2]][:_RUN, :_RUN, :_RUN]
        edges = (block[:, 0, 0], block[0, :, 0], block[0, 0, :])
        if sum(bool((edge == edge[0]).all()) for edge in edges) >= 2:
            corners[float(block[0, 0, 0])] += 1
    return next((value for value, count in corners.most_common(1) if count >= 2), None)


def is_measured(values: NDArray, padding: float | None) -> NDArray[np.bool_]:
    """Return which values are finite and are not the padding's."""
    # numpy would compare with None one Python object at a time.
    return np.isfinite(values) & (values != (np.nan if padding is None else padding))


def reset_padding(
    image: Values, padding: float | None, zero: float, name: str
) -> Iterator[Finding]:
    """Set the regions of padding to ``zero``, the value of no signal, in place."""
    if padding is not None and padding != zero:
        parts, _ = ndimage.label(image == padding)
        large = np.bincount(parts.ravel()) >= _REGION  # tissue has the value only here and there
        large[0] = False
        image[large[parts]] = zero
        if padding:
            message = f"{name} is padded with the value {padding:g}, which was set to 0."
            yield Finding("padding", NOTE, message)


def _spike_radius(values: Values, level: float) -> float:
    """Return how far a spike reaches around a level: 0 if there is none, or if it is one value."""
    sizes = np.abs(values - level)
    tissue = np.quantile(sizes, 0.98)
    near = sizes[sizes < _WINDOW * tissue]
    if len(near) <= _FEWEST * len(values):
        return 0.0
    deviation = float(np.median(near))
    reach = _REACH * deviation
    spike = near[near <= reach]
    flank = np.count_nonzero((sizes > reach) & (sizes < 3 * reach))
    if deviation > _WIDEST * tissue or flank > 0.2 * len(spike):
        return 0.0
    # Whole numbers in quiet air repeat, and noise does not, unless it lies in a float's last bits.
    repeats = np.unique(spike, return_counts=True)[1].max() > 0.05 * len(spike)
    return 0.0 if repeats and deviation > 4e-6 * abs(level) else reach


def flatten_padding(image: Values, name: str) -> Iterator[Finding]:
    """Set faintly noisy padding to one value, in place: the level of the image's faces, or 0."""
    if padding_value(image) is not None:
        return
    few = subsample(image, sampling_steps(image))
    faces = np.concatenate([few.take([0, -1], axis).ravel() for axis in range(3)])
    values, faces = few[np.isfinite(few)], faces[np.isfinite(faces)]
    if not len(faces):
        return
    outer = float(np.median(faces))
    for level in (outer, 0.0) if abs(outer) > _spike_radius(values, outer) else (0.0,):
        if reach := _spike_radius(values, level):
            np.copyto(image, level, where=(image >= level - reach) & (image <= level + reach))
            message = f"The padding of {name} holds faint noise, which was removed."
            yield Finding("padding", NOTE, message)
            return
