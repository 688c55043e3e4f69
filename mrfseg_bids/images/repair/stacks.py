"""Images that a converter has put in one 3D array: one after another, or in turns.

The head then appears twice, or contrasts alternate. Two echoes are unstacked, and more refused.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import ECHOES
from ...core.findings import NOTE, Finding
from ...errors import InputError
from ..frame import Frame, Rearranged
from ..slices import Slices, Steps
from ..thumbnail import Values

_COUNTS = range(2, 9)
#: By how much the edges of slices that lie in one place must correlate better than those of others.
#: Heads stay below 0.01, and stacks of whole images reach 0.2 to 0.5.
_REPEATED, _PAIRED = 0.1, 0.02
#: In a head, a slice differs more from the next but one than from the next.
_NEARER = 0.9


def _correlations(slices: Slices, lag: int) -> Values:
    likeness: Values = np.einsum("ij,ij->i", slices.edges[lag:], slices.edges[:-lag])
    return likeness


def _repeats(slices: Slices, count: int) -> bool:
    lag = len(slices) // count
    aside = max(lag // 5, 2)
    same, *others = (_correlations(slices, n).mean() for n in (lag, lag - aside, lag + aside))
    return bool(same > max(others) + _REPEATED)


def _median_spread(steps: Steps) -> float:
    """Return the median spread between slices, or NaN if no two of them share tissue."""
    known = steps.spread[np.isfinite(steps.spread)]
    return float(np.median(known)) if len(known) else np.nan


def _is_interleaved(slices: Slices, count: int) -> bool:
    """Return whether contrasts alternate, while each group of slices shows one place."""
    likeness = np.append(_correlations(slices, 1), 0).reshape(-1, count)[:-1]
    within = likeness[:, :-1].mean() - likeness[:, -1].mean()
    if abs(within) < _PAIRED and len(slices) < 100 * count:
        return False
    return _median_spread(slices.steps(count)) < _NEARER * _median_spread(slices.neighbours)


def _find_stack(slices: Slices) -> tuple[int, NDArray[np.intp], str] | None:
    """Return a stack's axis, its slice numbers (images, slices) and its order in words, or None."""
    # Four images also pass for two, so every count is tried.
    counts = [n for n in _COUNTS if len(slices) % n == 0 and len(slices) >= 6 * n]
    numbers = np.arange(len(slices))
    if turns := [count for count in counts if _is_interleaved(slices, count)]:
        count = min(turns, key=lambda count: _median_spread(slices.steps(count)))
        return slices.axis, numbers.reshape(-1, count).T, "slice by slice"
    if repeats := [count for count in counts if _repeats(slices, count)]:
        return slices.axis, numbers.reshape(max(repeats), -1), "one after the other"
    return None


def unstack(frame: Frame) -> tuple[list[Frame], list[Finding]]:
    """Split a frame that holds two echoes, and refuse other stacks. A plain frame stays whole."""
    stack = next(filter(None, map(_find_stack, frame.slices)), None)
    if stack is None:
        return [frame], []
    axis, numbers, way = stack
    if len(numbers) > len(ECHOES) or not frame.is_echo:
        raise InputError(
            f"{frame.source.path} holds {len(numbers)} images in one 3D array, {way}; "
            "convert the scan again with dcm2niix, which parts them."
        )
    if frame.grid.stored_index(axis, 0):  # the file runs the other way
        numbers = numbers[::-1]
    parts = [frame.values.take(own, axis) for own in numbers]
    moved = [Rearranged(frame.grid, axis, own) for own in numbers]
    grid = frame.grid.with_slices(axis, numbers.shape[1])
    times = frame.source.echo_times if len(frame.source.echo_times) == 2 else (None, None)
    message = (
        f"{frame} holds two echoes in one 3D array, {way}; they were unstacked, "
        "and the outputs have the slices of one."
    )
    frames = [
        Frame(frame.source, n, 2, None, times[n], parts[n], grid, frame.offset, None, moved[n])
        for n in (0, 1)
    ]
    return frames, [Finding("stacked", NOTE, message)]
