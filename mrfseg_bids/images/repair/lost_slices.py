"""Slices that were lost: left blank, filled with a copy or a blend, or dropped from an echo.

A narrow gap is interpolated, and a wide one is left out.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ..frame import Frame
from ..motion import are_aligned
from ..slices import Slices, standardised

#: A wider gap, unless it is one slice, cannot be interpolated.
_WIDEST_MM = 10.0
#: The share of its slices that an echo may have lost.
_MOST_LOST = 0.2
#: By how much the correlation of edges must rise, summed over the slices that a gap displaces.
_BETTER = 0.15
#: How well the echoes must then line up.
_MENDED_MM = 0.4
#: A slice is a blend of its neighbours if they leave less than this share of what they usually
#: leave unexplained. Heads stay above 0.2, and blends that were rounded below 0.08.
_BLEND = 0.11
#: An image was upsampled as a whole if more than this share of its slices add nothing to the rest.
_UPSAMPLED = 0.35
#: dcm2niix names a file so when it has resampled slices that lay at uneven distances.
_EQUALISED = re.compile(r"_Eq_\d+\.")
_REMEDY = "Convert the scan again, with all its files."


def _copies(slices: Slices) -> NDArray[np.bool_]:
    """Return the slices that repeat the one before, unless so many do as after upsampling."""
    same = slices.copies[1:] & slices.neighbours.sure
    return np.append(False, same & (same.sum() <= _MOST_LOST * slices.neighbours.sure.sum()))


def _blends(slices: Slices) -> NDArray[np.intp]:
    """Return the slices that are a weighted sum of the two beside them, unless by upsampling."""
    rows = standardised(slices.rows.astype(np.float64))
    links, across = (np.einsum("ij,ij->i", rows[lag:], rows[:-lag]) for lag in (1, 2))
    before, after, solid = links[:-1], links[1:], slices.solid[1:-1]
    if not solid.any():
        return np.flatnonzero(solid)
    left = 1 - (before**2 + after**2 - 2 * before * after * across) / (1 - across**2 + 1e-12)
    limit = _BLEND**2 * np.quantile(left[solid], 0.75)
    blends = solid & (left < limit) & (1 - np.maximum(before, after) ** 2 > 4 * abs(limit))
    if blends.any():
        rows = rows[slices.solid]
        blends &= np.mean(np.linalg.eigvalsh(rows @ rows.T) < 3 * limit) <= _UPSAMPLED
    return np.flatnonzero(blends) + 1


def check_blends(frame: Frame) -> list[Finding]:
    """Warn of slices that a converter made up from their neighbours."""
    for slices in frame.slices:
        if len(blends := _blends(slices)):
            cause = f"a blend of the neighbours stands for {frame.name_slices(slices.axis, blends)}"
            break
    else:
        if not _EQUALISED.search(frame.source.path.name):
            return []
        cause = "the slices were resampled to even distances, as its name says"
    message = (
        f"In {frame}, {cause}; a converter does that when slices are missing. Tissues are "
        f"blurred there, and small lesions are lost. {_REMEDY}"
    )
    return [Finding("lost_slices", WARNING, message)]


def _fill(frame: Frame, axis: int, lost: NDArray[np.bool_]) -> tuple[Frame, str]:
    """Interpolate across the narrow gaps and set the wide ones to 0, in place. Say which it was."""
    planes, kept = np.moveaxis(frame.values, axis, 0), np.flatnonzero(~lost)
    done = "interpolated"
    for n in np.flatnonzero(lost):
        after = int(np.searchsorted(kept, n))
        low, high = kept[max(after - 1, 0)], kept[min(after, len(kept) - 1)]
        share = np.float32((n - low) / max(high - low, 1))
        planes[n] = (1 - share) * planes[low] + share * planes[high]
        if high - low > 2 and (high - low - 1) * frame.grid.spacing[axis] > _WIDEST_MM:
            planes[n], done = 0, "too wide to interpolate, so the volumes are too small"
    return replace(frame), done


def fill_blank_slices(frame: Frame) -> tuple[Frame, list[Finding]]:
    """Fill the slices that are blank or copies, in place. Return a frame with fresh samples."""
    for slices in frame.slices:
        if (lost := slices.blank | _copies(slices)).any():
            frame, done = _fill(frame, slices.axis, lost)
            message = (
                f"In {frame}, a blank or a copy stands for "
                f"{frame.name_slices(slices.axis, np.flatnonzero(lost))}; "
                f"the gap is {done}. {_REMEDY}"
            )
            return frame, [Finding("lost_slices", WARNING, message)]
    return frame, []


def _match_slices(short: Slices, whole: Slices) -> NDArray[np.intp] | None:
    """Return where one echo's slices lie among the other's, or None if no gap improves the fit."""
    count, shifts = len(short), len(whole) - len(short) + 1
    likeness = short.edges @ whole.edges.T
    gains = np.stack([np.diagonal(likeness, shift)[:count] for shift in range(shifts)], axis=1)
    totals = gains.copy()
    for n in range(1, count):
        totals[n] += np.maximum.accumulate(totals[n - 1])
    if totals[-1].max() < gains.sum(axis=0).max() + _BETTER:
        return None
    chosen = [totals[-1].argmax()]
    for row in totals[-2::-1]:
        chosen.append(row[: chosen[-1] + 1].argmax())
    return np.arange(count) + chosen[::-1]


def restore_dropped_slices(first: Frame, second: Frame) -> tuple[list[Frame], list[Finding]]:
    """Return both echoes, with one that lacks slices amid the head put on the other's grid."""
    short, whole = sorted((first, second), key=lambda frame: frame.values.size)
    lacking = np.subtract(whole.grid.shape, short.grid.shape)
    axis = int(lacking.argmax())
    across = [n for n in range(3) if n != axis]
    if (
        np.count_nonzero(lacking) != 1
        or lacking[axis] > _MOST_LOST * whole.grid.shape[axis]
        or not np.allclose(short.grid.affine[:, across], whole.grid.affine[:, across], atol=0.02)
    ):
        return [first, second], []
    places = _match_slices(*(Slices.of(f.values, axis, whole.extent) for f in (short, whole)))
    if places is None:
        return [first, second], []
    numbers = np.arange(whole.grid.shape[axis])
    shown, lost = (
        np.searchsorted(places, numbers).clip(0, len(places) - 1),
        ~np.isin(numbers, places),
    )
    mended, done = _fill(short.with_slices(axis, shown, whole.grid), axis, lost)
    if not are_aligned(whole, mended.values, _MENDED_MM):  # they were acquired apart, after all
        return [first, second], []
    message = (
        f"{short} is missing {whole.name_slices(axis, np.flatnonzero(lost))} of {whole}; the "
        f"others were put in their places, and the gap is {done}. {_REMEDY}"
    )
    frames = [mended if frame is short else frame for frame in (first, second)]
    return frames, [Finding("lost_slices", WARNING, message)]
