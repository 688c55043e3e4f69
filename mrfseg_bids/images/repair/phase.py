"""A phase image in the place of a magnitude.

Its values are angles, so they leap between the highest and the lowest: where the phase wraps, and
in the noise of the air. An MP2RAGE and values that overflowed leap too. But on the circle of
angles a phase image is smooth inside the head, with next to no anatomy, and it has no dark air.
"""

import numpy as np

from ...engine.grids.lattice import strides
from ...errors import InputError
from ..thumbnail import Spacing, Values, subsample
from .padding import is_measured, padding_value

_STEP_MM = 5.0
#: The least and the most of the voxels that lie in the lowest eighth of the range, and in the
#: highest. A magnitude has its air in the one, and next to nothing in the other.
_AT_ENDS = (0.01, 0.25)
#: A leap spans the first share of the range, and the second share of all voxels leap to the next.
_LEAP, _LEAPS = 0.8, 0.001
#: Three quarters of the head bend less than this from one step to the next, in turns.
_SMOOTH = 0.07


def _is_phase(image: Values, spacing: Spacing) -> bool:
    axis, padding = int(spacing.argmin()), padding_value(image)
    steps = np.roll(strides(spacing, _STEP_MM), -axis)
    image = image.transpose(np.roll(range(3), -axis))
    pairs = np.stack([subsample(part, steps) for part in (image[:-1], image[1:])])
    measured = is_measured(pairs, padding).all(axis=0)
    values = pairs[0][measured]
    if not len(values) or not (span := np.ptp(values)):
        return False
    turns, beside = np.where(measured, (pairs - values.min()) / span, np.nan)
    for end in (turns < 1 / 8, turns > 7 / 8):
        if not _AT_ENDS[0] < end.sum() / len(values) < _AT_ENDS[1]:
            return False
    if np.count_nonzero(np.abs(beside - turns) > _LEAP) < _LEAPS * len(values):
        return False
    bends = np.diff(turns, 2, axis=0)
    bends = bends[*(slice(size // 3, size - size // 3) for size in bends.shape)]
    bends = bends[np.isfinite(bends)]
    return bool(len(bends) and np.quantile(np.abs(bends - np.rint(bends)), 0.75) < _SMOOTH)


def refuse_phase(image: Values, spacing: Spacing, name: str) -> None:
    """Raise an ``InputError`` if a canonical image, with a ``spacing`` in mm, shows the phase."""
    if _is_phase(image, spacing):
        raise InputError(
            f"{name} is a phase image: its values are angles, and show next to no tissue. Give the "
            "magnitude image of the same scan. In a dataset, name this one part-phase."
        )
