"""Slices that were lost: left blank, filled with a copy, or dropped from one of two echoes.

A narrow gap is interpolated, and a wide one is left out.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.findings import WARNING, Finding
from ..frame import Frame, Rearranged
from ..motion import are_aligned
from ..slices import Slices

#: A slice is blank if it has less than this share of the brightness on both sides of it, and its
#: edges correlate less than this with theirs.
_DARK, _UNLIKE = 0.15, 0.2
#: A wider gap, unless it is one slice, cannot be interpolated.
_WIDEST_MM = 10.0
#: The share of its slices that an echo may have lost.
_MOST_LOST = 0.2
#: By how much the correlation of edges must rise, summed over the slices that a gap displaces.
_BETTER = 0.15
#: How well the echoes must then line up.
_MENDED_MM = 0.4
_REMEDY = "Convert the scan again, with all its files."


def _numbers(frame: Frame, axis: int, lost: NDArray[np.intp]) -> str:
    """Name some slices as a viewer counts them, in the file's order and from 0."""
    stored = sorted(frame.grid.stored_index(axis, int(n)) for n in lost)
    if len(stored) > 6:
        return f"{len(stored)} slices between {stored[0]} and {stored[-1]}"
    return f"slice{'s' * (len(stored) > 1)} {', '.join(map(str, stored))}"


def _blank(slices: Slices) -> NDArray[np.bool_]:
    means = np.where(np.ptp(slices.rows, axis=1) > 0, slices.rows.mean(axis=1), 0)
    around = np.minimum(np.maximum.accumulate(means), np.maximum.accumulate(means[::-1])[::-1])
    dark = (means < _DARK * around) & (around > _DARK * np.median(means[means >= means.mean()]))
    if dark.any():
        lit = np.flatnonzero(~dark)
        nearest = lit[np.abs(lit - np.arange(len(slices))[:, None]).argmin(axis=1)]
        dark &= np.einsum("ij,ij->i", slices.edges, slices.edges[nearest]) < _UNLIKE
    return dark


def _copies(slices: Slices) -> NDArray[np.bool_]:
    """Return the slices that repeat the one before, unless so many do as after upsampling."""
    same = (slices.rows[1:] == slices.rows[:-1]).all(axis=1) & slices.neighbours.sure
    return np.append(False, same & (same.sum() <= _MOST_LOST * slices.neighbours.sure.sum()))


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
        if (lost := _blank(slices) | _copies(slices)).any():
            frame, done = _fill(frame, slices.axis, lost)
            message = (
                f"In {frame}, a blank or a copy stands for "
                f"{_numbers(frame, slices.axis, np.flatnonzero(lost))}; "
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
    values, lost = np.zeros_like(whole.values), np.ones(whole.grid.shape[axis], dtype=bool)
    np.moveaxis(values, axis, 0)[places] = np.moveaxis(short.values, axis, 0)
    lost[places] = False
    gain = short.slice_gain
    shown = np.searchsorted(places, range(len(lost))).clip(0, len(places) - 1)
    if gain is not None and gain.shape[axis] > 1:
        gain = gain.take(shown, axis)
    moved = Rearranged(short.grid, axis, shown)
    spaced = replace(short, values=values, grid=whole.grid, slice_gain=gain, rearranged=moved)
    mended, done = _fill(spaced, axis, lost)
    if not are_aligned(whole, mended.values, _MENDED_MM):  # they were acquired apart, after all
        return [first, second], []
    message = (
        f"{short} is missing {_numbers(whole, axis, np.flatnonzero(lost))} of {whole}; the others "
        f"were put in their places, and the gap is {done}. {_REMEDY}"
    )
    frames = [mended if frame is short else frame for frame in (first, second)]
    return frames, [Finding("lost_slices", WARNING, message)]
