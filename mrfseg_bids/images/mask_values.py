"""Which voxels of a file belong to a mask: one rule for masks of the brain and of lesions.

Label codes and a masked image count whole. A *graded* mask, such as one that was interpolated or a
map of probabilities, counts where it is above half its full value.
"""

import numpy as np
from scipy import ndimage

from ..core.findings import NOTE, WARNING, Finding
from .repair.padding import padding_value
from .thumbnail import Mask, Values, values_along

#: The full values that graded masks usually have.
_USUAL = (1.0, 100.0, 255.0)
#: A spline rings, and lifts a small lesion up to this many times the full value.
_OVERSHOOT = 1.75
#: Whole numbers up to this one are label codes however they lie, as a core in two shells does.
_FEW_CODES = 5
#: In a graded mask, at least this share of what is under half the peak lies on a slope.
_SLOPING = 0.6
#: What is under this share of the peak is as good as 0.
_FAINT = 1e-3
#: Values that differ by less than this share are level.
_LEVEL = 0.02
#: More than so many ml are a brain. Its mask has this share at one level, and its image has not.
_BRAIN_ML, _BRAIN_LEVEL = 400.0, 0.3
#: An image has more values than this.
_SHADES = 16
#: A full value that is none of the usual is doubted if this share of the mask is lost whole by it.
_LOST = 0.05
_SAMPLE = 200_000


def _are_whole(values: Values) -> bool:
    """Tell whether values are whole numbers, which a scale factor may have left inexact."""
    return bool((np.abs(values - np.rint(values)) < 0.02).all() and (values > 0.5).all())


class _Sample:
    """The values (n,) of some positive voxels, and those on both ``sides`` of them (2, 3, n).

    ``upper`` has those above half the peak, and ``edge`` those that border on nothing.
    """

    def __init__(self, values: Values, voxel_ml: float) -> None:
        flat = np.flatnonzero(values > 0)
        # Faint tails may fill the whole grid, and would crowd the mask out of the sample.
        faint = values.take(flat) < _FAINT * values.max()
        flat = flat if _are_whole(values.take(flat[faint])) else flat[~faint]
        step = -(-len(flat) // _SAMPLE)
        points = np.array(np.unravel_index(flat[::step], values.shape))
        rows = np.stack([values_along(values, points, a, np.arange(-1, 2)) for a in range(3)], 1)
        self.own, self.sides, self.ml = rows[1, 0], rows[::2], step * voxel_ml
        self.peak, self.lowest = float(self.own.max()), float(values.min())
        self.upper = self.own[self.own > self.peak / 2]
        self.edge = self.own[(self.sides < _FAINT * self.peak).any(axis=(0, 1))]

    def are_codes(self) -> bool:
        """Tell whether the values are labels. Low ones then fill regions, and make no slopes."""
        if not _are_whole(self.own):
            return False
        lower = np.unique(np.rint(self.own))[:-1]
        # Interpolation gives a voxel's neighbour what the voxel lacks of the full value.
        are_paired = len(lower) > 1 and (np.abs(lower + lower[:, None] - self.peak) < 1.5).any()
        if self.peak <= _FEW_CODES or (len(lower) < _FEW_CODES and not are_paired):
            return True
        low = self.own * (self.own <= self.peak / 2)
        sloping = (self.sides.min(axis=0) < self.own) & (self.own < self.sides.max(axis=0))
        return bool(low[sloping.any(axis=0)].sum() <= _SLOPING * low.sum())

    def is_image(self) -> bool:
        """Tell whether the values are intensities: a brain's, or any that end without fading."""
        top = np.quantile(self.own, 0.99)
        solid, edge = self.own[self.own > 0.1 * top], self.edge
        if len(solid) * self.ml > _BRAIN_ML:
            if top > 0.95 * self.peak and len(edge) and np.median(edge) < _LEVEL * top:
                return False
            level = np.median(solid[solid > top / 2])
            return bool(np.mean(np.abs(solid / level - 1) < _LEVEL / 2) < _BRAIN_LEVEL)
        if self.peak < _OVERSHOOT or self.peak in _USUAL or len(np.unique(edge)) <= _SHADES:
            return False
        return bool(np.quantile(edge, 0.1) > top / 5)

    def _plateaus(self, share: float) -> Values:
        """Return the values from which all neighbours differ by less than a share."""
        return self.own[(np.abs(self.sides - self.own) < share * self.own).all(axis=(0, 1))]

    def lowest_code(self) -> float | None:
        """Return the lowest of several label codes that were interpolated, if there are such."""
        levels = self._plateaus(1e-5)
        if _are_whole(self.own) or not len(levels) or not _are_whole(levels):
            return None
        return round(levels.min()) if np.ptp(levels) > 0.5 else None

    def full_value(self) -> float:
        """Return what stands for a full voxel: the plateau, or else the usual value that fits."""
        above = self.own[self.own > 1.001]
        if self.peak > 0.5 and _are_whole(above) and not _are_whole(self.own):
            return 1.0  # a map of probabilities, which may have been painted on with any label
        levels, peak = self._plateaus(_LEVEL), self.peak
        if len(levels := levels[levels > peak / 2]) > 0.02 * len(self.upper):
            level = float(np.median(levels))
            return _usual(level, 0.95, 1.05) or level
        level = float(np.quantile(self.upper, 0.6))  # amid the ringing of a spline
        if self.lowest < -0.01 * peak:
            return _usual(level, 0.8, 1.25) or level
        at_peak = np.count_nonzero(self.upper > (1 - _FAINT) * peak)
        if self.edge.max(initial=0) < 0.3 * peak:  # it fades, and need not get near its full value
            return _usual(peak, 0.2 * (peak > 1), 1.01) or _usual(peak, 1, 1.3) or peak
        if at_peak > max(0.005 * len(self.upper), 3):
            return _usual(peak, 0.5, 1.01) or peak
        return _usual(peak, 0.5 * (peak > 1), _OVERSHOOT) or level


def _usual(level: float, least: float, most: float) -> float | None:
    """Return the lowest of the usual full values of which a level is such a multiple."""
    return next((full for full in _USUAL if least * full < level <= most * full), None)


def _lost_share(values: Values, full: float) -> float:
    """Return the share of a graded mask that lies in parts which nowhere reach half."""
    parts, _ = ndimage.label(values > full / 5)
    return float(1 - np.isin(parts[parts > 0], parts[values > full / 2]).mean())


def as_mask(
    values: Values, voxel_ml: float, name: str, *, ties: bool = False
) -> tuple[Mask, list[Finding]]:
    """Return the mask that finite values (i, j, k) stand for, and say where a graded one is cut.

    With ``ties``, a probability of exactly 0.5 counts, as in the mean of two people's masks.
    """
    positive = values > 0
    if not positive.any() or values.min(where=positive, initial=np.inf) == values.max():
        return positive, []
    sample = _Sample(values, voxel_ml)
    if sample.are_codes():
        return positive, []
    if code := sample.lowest_code():
        message = (
            f"{name} seems to hold several labels that were interpolated. It counts above "
            f"{code / 2:g}, which widens the higher ones; resample it by nearest neighbours."
        )
        return values > code / 2, [Finding("resampled", WARNING, message)]
    padding = padding_value(values) if sample.lowest < -0.2 * np.median(sample.upper) else None
    # Z-scores sum to about 0. No ringing cancels so much of a mask.
    if sample.is_image() or (padding == 0 and values.sum() < 0.15 * np.abs(values).sum()):
        return positive if padding is None else values != padding, []
    full = sample.full_value()
    ties = ties and full == 1
    message = f"{name} is graded, so it counts {'from' if ties else 'above'} {full / 2:.4g}, "
    message += "half of its full value."
    if is_guess := full not in _USUAL and _lost_share(values, full) > _LOST:
        message += " That value is a guess, which leaves out whole parts; give a mask of 0 and 1."
    mask = values >= 0.5 if ties else values > full / 2
    return mask, [Finding("resampled", WARNING if is_guess else NOTE, message)]
