"""Images that a converter has put in one 3D array: one after another, or in turns.

The head then appears twice, or contrasts alternate. Two echoes are unstacked, and more refused.
So is the reverse, one image whose slices were dealt out to the volumes of a 4D file.
"""

from dataclasses import replace

import numpy as np

from ...core.contrasts import ECHOES
from ...core.findings import NOTE, Finding
from ...errors import InputError
from ..frame import Frame
from ..slices import Numbers, Slices, Steps
from .order import known_order

_COUNTS = range(2, 9)
#: By how much the edges of slices that lie in one place must correlate better than those of others.
#: Heads stay below 0.01, and stacks of whole images reach 0.2 to 0.5.
_REPEATED, _PAIRED = 0.1, 0.02
#: In a head, a slice differs more from the next but one than from the next.
_NEARER = 0.9
#: Two images show the same places if over this share of their slices match, and others if under.
_SAME, _OTHER = 0.6, 0.4
#: By how much a slice is more like two of another pass than like its neighbours in its own.
_BETWEEN = 0.05
#: One image ends as another begins if they have this share of the usual likeness of neighbours.
_SEAM = 0.7


def _repeats(slices: Slices, count: int) -> bool:
    lag = len(slices) // count
    aside = max(lag // 5, 2)
    same, *others = (slices.likeness.diagonal(n).mean() for n in (lag, lag - aside, lag + aside))
    return bool(same > max(others) + _REPEATED)


def _median_spread(steps: Steps) -> float:
    """Return the median spread between slices, or NaN if no two of them share tissue."""
    known = steps.spread[np.isfinite(steps.spread)]
    return float(np.median(known)) if len(known) else np.nan


def _is_interleaved(slices: Slices, count: int) -> bool:
    """Return whether contrasts alternate, while each group of slices shows one place."""
    likeness = np.append(slices.likeness.diagonal(1), 0).reshape(-1, count)[:-1]
    within = likeness[:, :-1].mean() - likeness[:, -1].mean()
    if abs(within) < _PAIRED and len(slices) < 100 * count:
        return False
    return _median_spread(slices.steps(count)) < _NEARER * _median_spread(slices.neighbours)


def _same_places(slices: Slices, numbers: Numbers) -> float:
    """Return the share of an image's slices whose best match in the next has about their number.

    ``numbers`` are those of each image's slices: (images, slices). A slice that two of the next
    image match clearly better than its own neighbours do lies between them, and does not count.
    """
    first, second = numbers[:2]
    own, across = (slices.likeness[np.ix_(first, image)] for image in (first, second))
    near = abs(across.argmax(axis=1) - np.arange(len(first))) <= 1 + len(first) // 50
    near &= np.sort(across)[:, -2] < np.sort(own)[:, -2] + _BETWEEN
    return float(near[slices.solid[first]].sum() / max(slices.solid[first].sum(), 1))


def _find_stack(slices: Slices) -> tuple[int, Numbers, str] | None:
    """Return a stack's axis, its slice numbers (images, slices) and its order in words, or None."""
    # Four images also pass for two, so every count is tried.
    counts = [n for n in _COUNTS if len(slices) % n == 0 and len(slices) >= 6 * n]
    numbers, stacks = np.arange(len(slices)), []
    if turns := [count for count in counts if _is_interleaved(slices, count)]:
        count = min(turns, key=lambda count: _median_spread(slices.steps(count)))
        stacks.append((slices.axis, numbers.reshape(-1, count).T, "slice by slice"))
    for count in (count for count in reversed(counts) if _repeats(slices, count)):
        stacks.append((slices.axis, numbers.reshape(count, -1), "one after the other"))
    return next((stack for stack in stacks if _same_places(slices, stack[1]) > _SAME), None)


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
    grid = frame.grid.with_slices(axis, numbers.shape[1])
    times = frame.source.echo_times if len(frame.source.echo_times) == 2 else (None, None)
    message = (
        f"{frame} holds two echoes in one 3D array, {way}; they were unstacked, "
        "and the outputs have the slices of one."
    )
    echoes = (replace(frame, index=n, count=2, contrast=None, time=times[n]) for n in (0, 1))
    frames = [echo.with_slices(axis, numbers[echo.index], grid) for echo in echoes]
    return frames, [Finding("stacked", NOTE, message)]


def _are_parts(joined: Slices, count: int) -> bool:
    """Tell whether ``count`` volumes, one after the other, make one head and do not repeat it."""
    numbers, links = np.arange(len(joined)).reshape(count, -1), joined.likeness.diagonal(1)
    if not joined.solid[1:].any():
        return False
    seam = joined.likeness[np.ix_(*numbers[:2, [0, -1]])].max()
    continues = seam > _SEAM * np.median(links[joined.solid[1:]])
    return (continues and _same_places(joined, numbers) < _OTHER) or bool(known_order(joined))


def refuse_parts(frames: list[Frame]) -> None:
    """Raise an ``InputError`` if a file's volumes are the halves or the passes of one image."""
    first = frames[0]
    for axis in first.slice_axes:
        planes = [Slices.of(frame.values, axis, first.extent).planes for frame in frames]
        if _are_parts(Slices(axis, np.concatenate(planes)), len(frames)):
            raise InputError(
                f"The {len(frames)} volumes of {first.source.path} are no echoes: they hold "
                "different slices of one head, which continue each other. Convert the scan again "
                "with dcm2niix, which puts the slices in order in one volume."
            )
