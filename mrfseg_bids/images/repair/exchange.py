"""Slices in which two echoes have changed places.

The difference of the echoes continues from one slice to the next, as each echo does. Where they
change places, it changes its sign.
"""

from dataclasses import replace

import numpy as np

from ...core.findings import NOTE, WARNING, Finding
from ..frame import Frame
from ..slices import UNLIKE, Slices, span, standardised
from ..thumbnail import Mask, Values

#: The echoes are mixed if the two continuities of some link sum to less than minus this.
_MIXED = 0.8
#: The sign of a continuity, or of the sum of both, is clear from this size on.
_CLEAR = 0.35


def _continuity(rows: Values) -> Values:
    """Return the cosine of the angle between each row and the next."""
    lengths = np.linalg.norm(rows, axis=1) + 1e-12
    cosines: Values = np.einsum("ij,ij->i", rows[1:], rows[:-1]) / (lengths[1:] * lengths[:-1])
    return cosines


def _exchanged(one: Slices, other: Slices) -> tuple[Mask, bool] | None:
    """Return the slices in which the echoes are exchanged, and whether that is certain."""
    paired = np.flatnonzero(np.einsum("ij,ij->i", one.edges, other.edges) > UNLIKE)
    first, second = one.rows[paired], other.rows[paired]
    # Contrast alone is a weak sign where tissue is scarce, and brightness alone may be a gain.
    contrast = _continuity(standardised(first) - standardised(second))
    both = contrast + _continuity(first - second)
    if not (both < -_MIXED).any():
        return None
    solid = (one.solid | other.solid)[paired]
    solid = solid[1:] & solid[:-1]
    if not ((both < -_MIXED) & (contrast < np.where(solid, 0, -_CLEAR))).any():
        return None
    signs = np.append(0, np.cumsum(both < np.where(span(solid), 0, -_MIXED))) % 2
    exchanged = signs[np.searchsorted(paired, np.arange(len(one))).clip(0, len(signs) - 1)] > 0
    unsure = solid & ((abs(both) < _CLEAR) | (contrast * np.sign(both) < -_CLEAR))
    return exchanged ^ (signs.mean() > 0.5), not unsure.any()


def unmix_echoes(first: Frame, second: Frame) -> tuple[list[Frame], list[Finding]]:
    """Return both echoes, with the slices that they had exchanged put back, in place."""
    for one in first.slices if first.grid.shape == second.grid.shape else ():
        axis = one.axis
        if not (found := _exchanged(one, Slices.of(second.values, axis, first.extent))):
            continue
        wrong, certain = np.flatnonzero(found[0]), found[1]
        fault = f"{first} and {second} have changed places in {first.name_slices(axis, wrong)}"
        if not certain:
            message = f"It seems that {fault}, and maybe in more. Convert the scan again."
            return [first, second], [Finding("slice_order", WARNING, message)]
        mine, theirs = (np.moveaxis(echo.values, axis, 0) for echo in (first, second))
        mine[wrong], theirs[wrong] = theirs[wrong], mine[wrong]
        message = f"The echoes {fault}; they were put back."
        return [replace(first), replace(second)], [Finding("slice_order", NOTE, message)]
    return [first, second], []
