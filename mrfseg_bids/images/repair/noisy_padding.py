"""Padding that is not quite constant, as when faint noise or rounding was added after masking.

Its values form a spike in the histogram, far narrower than a scanner's noise. They are set to one
value again, by which every later step knows padding.
"""

from collections.abc import Iterator

import numpy as np

from ...core.findings import NOTE, Finding
from ..histogram import sampling_steps
from ..thumbnail import Values, thin
from .padding import padding_value

#: The spike is sought within this share of the tissue's level, and must hold this share of voxels.
_WINDOW, _FEWEST = 0.01, 0.002
#: The most that its median deviation may be, as a share of the tissue's level.
_WIDEST = 0.001
#: It ends at this many median deviations, which for Gaussian noise are 6 standard deviations.
_REACH = 9


def _reach(values: Values, level: float) -> float:
    """How far a spike reaches around a level. 0 if there is none, or if it is one value already."""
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
    """In place, at the level of the image's faces or else at 0."""
    if padding_value(image) is not None:
        return
    few = thin(image, sampling_steps(image))
    faces = np.concatenate([few.take([0, -1], axis).ravel() for axis in range(3)])
    values, faces = few[np.isfinite(few)], faces[np.isfinite(faces)]
    if not len(faces):
        return
    outer = float(np.median(faces))
    for level in (outer, 0.0) if abs(outer) > _reach(values, outer) else (0.0,):
        if reach := _reach(values, level):
            np.copyto(image, level, where=(image >= level - reach) & (image <= level + reach))
            message = f"The padding of {name} holds faint noise, which was removed."
            yield Finding("padding", NOTE, message)
            return
