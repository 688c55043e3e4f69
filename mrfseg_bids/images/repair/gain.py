"""A gain that jumps from slice to slice, which the fit's smooth bias field cannot follow.

Slices that were acquired in two or more passes differ in a pattern that repeats. A converter that
drops each slice's scale factor leaves no pattern. Anatomy changes the brightness too, but slowly.
The gain is divided out, and becomes part of the bias field.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...core.findings import NOTE, WARNING, Finding
from ...engine.grids.spread import robust_spread
from ..slices import Slices, Steps

Logs = NDArray[np.float64]

_PASSES = (2, 3, 4)
#: A pattern counts if its bands differ by this much, and by this many standard errors.
_LEAST_BAND, _SIGNIFICANT = 0.01, 5.0
#: Steps are measured in their spread, or in this if it is less. Anatomy alone moves a step by
#: ``_ERROR_SPREADS``, and one above ``_JUMP`` is a jump.
_LEAST_SPREAD, _ERROR_SPREADS, _JUMP = 0.06, 0.2, 0.85
#: Every slice has a gain of its own if many steps are this large, or if the air of some slice is
#: this much louder than the rest, as when it is scaled to fill the range.
_LARGE_STEP, _LOUD_AIR = 0.5, 1.2
#: A wider spread is that of noise, not of tissue.
_NOISE_SPREAD = 0.35
#: A slice has one value if its range is less than this share of it.
_FLAT = 0.01
_LEAST_AIR = 40  # points in each slice
#: Gains without a pattern are estimated roughly, which matters if they jump by more than this.
_LARGE_JUMP = 0.08


def _bands(steps: Steps, passes: int) -> tuple[float, Logs]:
    """Return the significance of a pattern that repeats, and its log gain in each slice."""
    count = len(steps.ratio)
    used = ndimage.minimum_filter1d(steps.sure, 3)
    if used.sum() < 3 * passes:
        return 0.0, np.zeros(count + 1)
    phases = np.eye(passes)[np.arange(count + 1) % passes, 1:]
    weights = 1 / np.maximum(steps.spread[used], np.median(steps.spread[used]) + 1e-3)
    # Second differences of the steps leave out the slow change of the anatomy.
    design = ndimage.convolve1d(np.diff(phases, axis=0), [-1, 2, -1], axis=0)[used]
    seen = ndimage.convolve1d(steps.ratio, [-1, 2, -1])[used]
    design, seen = design * weights[:, None], seen * weights
    levels = np.linalg.lstsq(design, seen)[0]
    explained = design @ levels
    scatter = np.sum((seen - explained) ** 2) / (len(seen) - passes + 1) + 1e-12
    # Neighbouring second differences share their noise, so only about a third are independent.
    return float(np.sqrt(explained @ explained / scatter / 3 / (passes - 1))), phases @ levels


def _air(slices: Slices) -> Logs | None:
    """Return each slice's log noise level, which its scale factor moves too; None without air."""
    filled = np.flatnonzero(slices.rows.any(axis=1))
    rows = slices.rows[filled]
    rows = rows[:, np.count_nonzero(rows, axis=0) > 0.9 * len(rows)]
    means = rows.mean(axis=1, keepdims=True) if rows.shape[1] >= 4 * _LEAST_AIR else np.zeros(1)
    if means.min() <= 0:
        return None
    brightness = (rows / means).mean(axis=0)
    air = brightness <= min(np.quantile(brightness, (0.02, 0.25)) * (1.5, 1))
    levels = np.median(rows[:, air], axis=1).astype(np.float64)
    if air.sum() < _LEAST_AIR or levels.min() <= 0 or np.median(levels / means[:, 0]) > 0.6:
        return None
    return np.interp(np.arange(len(slices)), filled, np.log(levels))


def _has_loud_air(slices: Slices, air: Logs) -> bool:
    """Return whether a slice of noise alone was scaled up: its spread is about half its mean."""
    loud = slices.rows[air > np.median(air) + _LOUD_AIR]
    means = loud.mean(axis=1)
    return bool((np.abs(loud.std(axis=1) - 0.52 * means) < 0.08 * means).any())


def _independent_gains(steps: Steps, air: Logs | None, usual_jump: float) -> Logs:
    """Estimate a log gain for each slice by least squares.

    The tissue gives the steps, and the air keeps their sum from drifting. Without air, the gain is
    kept from straying much further than it jumps.
    """
    differences = np.diff(np.eye(len(steps.ratio) + 1), axis=0)
    if air is None:
        air, doubt = np.zeros(differences.shape[1]), 1.5 * usual_jump
    else:
        doubt = max(robust_spread((np.diff(air) - steps.ratio)[steps.sure]), 0.02)
    weights = (steps.spread < _NOISE_SPREAD) / (_ERROR_SPREADS * steps.spread.clip(0.01, 1)) ** 2
    curvature = differences.T * weights @ differences + np.eye(len(air)) / doubt**2
    return np.linalg.solve(curvature, differences.T @ (weights * steps.ratio) + air / doubt**2)


def _log_gains(slices: Slices) -> tuple[Logs, bool]:
    """Estimate each slice's log gain, and return whether the gains follow no pattern."""
    steps = slices.neighbours
    if steps.sure.sum() < 6:
        return np.zeros(len(slices)), False
    significance, bands = max((_bands(steps, passes) for passes in _PASSES), key=lambda x: x[0])
    if significance < _SIGNIFICANT or np.ptp(bands) < _LEAST_BAND:
        bands = np.zeros(len(slices))
    rest = steps.ratio - np.diff(bands)
    rest -= ndimage.median_filter(rest, 7, mode="mirror")
    spreads = np.abs(rest) / np.maximum(steps.spread, _LEAST_SPREAD)
    air = _air(slices)
    loud = air is not None and _has_loud_air(slices, air)
    if loud or np.quantile(spreads[steps.sure], 0.7) > _LARGE_STEP:
        usual_jump = float(np.quantile(np.abs(rest[steps.sure]), 0.7))
        return _independent_gains(steps, air, usual_jump), True
    # Anatomy can be abrupt too, as at the midline, but then the steps beside it lean the same way.
    alone = np.maximum(np.roll(rest, 1) * rest, np.roll(rest, -1) * rest) < 0.25 * rest**2
    jumps = np.where(steps.sure & alone & (spreads > _JUMP), rest, 0)
    return bands + np.concatenate([[0], np.cumsum(jumps)]), False


def slice_gain(slices: Slices, name: str) -> tuple[NDArray[np.float32], Finding] | None:
    """Estimate the gain, shaped to broadcast against the image. Return None if it is even."""
    filled = np.flatnonzero(np.ptp(slices.rows, axis=1) > _FLAT * slices.rows.max(axis=1))
    if not len(filled):
        return None
    ends = filled[0], len(slices) - 1 - filled[-1]  # slices of one value, which show no gain
    slices = Slices(slices.axis, slices.planes[filled[0] : filled[-1] + 1])
    logs, own = _log_gains(slices)
    if not logs.any():
        return None
    sure = slices.neighbours.sure
    largest = np.abs(np.diff(logs))[sure].max()
    message = (
        f"The brightness of {name} jumps from slice to slice, by up to {np.expm1(largest):.0%}; "
        "that was corrected, and is part of the bias field."
    )
    if doubtful := own and largest > _LARGE_JUMP:
        message += (
            " Some may remain: if the slices' scale factors were lost, convert the scan again."
        )
    shape = np.where(np.arange(3) == slices.axis, -1, 1)
    gain = np.exp(np.pad(logs - logs[1:][sure].mean(), ends, mode="edge")).astype(np.float32)
    return gain.reshape(shape), Finding("slice_gain", WARNING if doubtful else NOTE, message)
