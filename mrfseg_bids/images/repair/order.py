"""Slices that do not lie in the order of their places in the head.

The orders that converters are known for are tried whole, so they place the slices of air too. Any
other is undone by shortening the chain of the slices, if that leaves no doubt.
"""

from collections.abc import Iterator
from functools import cache
from itertools import permutations

import numpy as np

from ...core.findings import NOTE, WARNING, Finding
from ...errors import InputError
from ..chain import Chain
from ..frame import Frame
from ..slices import Numbers, Slices
from .checks import check_wraparound

#: Up to the first of these numbers of passes may come in any order, and up to the second in turn.
_ANY_PASSES, _MOST_PASSES = 4, 8
#: A known order must raise the summed likeness of neighbours by this much, and by this many
#: standard errors. In a head that is in order, each lowers it by 0.5 or more.
_GAIN, _ERRORS = 0.25, 5.0
#: Of two orders whose gains differ by less than this, the plainer is taken.
_TIE = 0.1
#: Merged passes lie nearer than this share of the step within one. Stacked echoes lie further.
_BETWEEN = 0.92
#: The share of broken links that a known order may leave, and that which makes an image hopeless.
_FEW, _HOPELESS = 0.1, 0.25
#: An alarm must hold with this many points in each slice, since a small sample can mislead.
_DENSE = 4000
_REMEDY = "Convert the scan again with dcm2niix, which sorts the slices by their positions."


@cache
def _known_orders(count: int) -> list[tuple[str, int, Numbers]]:
    """Return each order's name, its number of passes, and the slice that belongs at each place."""
    places = np.arange(count)
    stored = [
        (f"{passes} interleaved passes", passes, np.concatenate([places[n::passes] for n in turn]))
        for passes in range(2, min(_MOST_PASSES, count // 3) + 1)
        for turn in (permutations(range(passes)) if passes <= _ANY_PASSES else [range(passes)])
    ]
    name = "their files' names (1, 10, 11, ..., 2, 20)"
    for first in (1, 0):
        by_name = np.argsort((places + first).astype(str))
        stored += [(name, 0, by_name), (name, 0, count - 1 - by_name[::-1])]
    return [(name, passes, np.argsort(order)) for name, passes, order in stored]


def _lie_between(merged: Slices, passes: int) -> bool:
    """Tell whether each pass lies between the others. Echoes, merged so, share their places."""
    links, around, steps = (1 - merged.likeness.diagonal(lag) for lag in (1, 3, passes))
    at = np.arange(passes - 1, len(merged) - passes)
    wider = np.min([around[at - 1], steps[at], steps[at + 1 - passes]], axis=0)
    margins = (_BETWEEN * wider - links[at]) * merged.solid[at]
    return all(margins[first::passes].sum() > 0 for first in range(passes))


def known_order(slices: Slices, backward: bool = False) -> tuple[str, Numbers] | None:
    """Return the name of the known order in which slices lie, and the order that sorts them.

    ``backward`` says that their file runs against the canonical axis.
    """
    likeness, known = slices.likeness, _known_orders(len(slices))
    orders = np.array([order for _, _, order in known])
    if backward:
        orders = len(slices) - 1 - orders[:, ::-1]
    gains = likeness[orders[:, :-1], orders[:, 1:]].sum(axis=1) - likeness.diagonal(1).sum()
    best = int(np.argmax(gains > gains.max() - _TIE))
    (name, passes, _), order = known[best], orders[best]
    if gains[best] < _GAIN:
        return None
    new = np.count_nonzero((abs(np.diff(order)) > 1) & slices.solid[order[1:]])
    if not new or gains[best] < _ERRORS * slices.error * new**0.5:
        return None
    merged = slices.take(order)
    if Chain.of(merged).broken.mean() > _FEW or (passes and not _lie_between(merged, passes)):
        return None
    return name, order


def _sorted(
    frame: Frame, axis: int, order: Numbers, fault: str, anchored: bool = False
) -> tuple[Frame, list[Finding]]:
    """Put a frame's slices in an order, or in its reverse if the head runs that way.

    An order is ``anchored`` if so many slices stay that its direction is that of the file.
    """
    from ..direction import direction  # needs numba

    mended = frame.with_slices(axis, order)
    way = 1 if anchored else direction(mended, axis)
    if way < 0:
        mended = frame.with_slices(axis, order[::-1])
    doubt = {
        1: "",
        0: " The head does not show which end comes first, so it may be mirrored, and left and "
        f"right are unsure. {_REMEDY}",
        -1: " They ran against the header's direction, and were reversed to fit the head, so left "
        f"and right are unsure. {_REMEDY}",
    }[way]
    message = f"In {frame}, {fault}; they were sorted, and so are the outputs.{doubt}"
    return mended, [Finding("slice_order", WARNING if doubt else NOTE, message)]


def sort_known_order(frame: Frame) -> tuple[Frame, list[Finding]]:
    """Sort slices that lie in the order of interleaved passes, or of their files' names."""
    for slices in frame.slices:
        if found := known_order(slices, backward=bool(frame.grid.stored_index(slices.axis, 0))):
            name, order = found
            return _sorted(frame, slices.axis, order, f"the slices lay in the order of {name}")
    return frame, []


def _unsound(frame: Frame) -> Iterator[Slices]:
    """Yield a dense sample across each axis on which the slices do not continue each other."""
    for slices in frame.slices:
        if not Chain.of(slices).is_sound:
            dense = Slices.of(frame.values, slices.axis, frame.extent, _DENSE)
            if not Chain.of(dense).is_sound:
                yield dense


def sort_strays(frame: Frame) -> tuple[Frame, list[Finding], bool]:
    """Put back slices that do not continue their neighbours, or name them.

    Return also whether the frame is now in order. Raise an ``InputError`` if it has no order left.
    """
    for slices in _unsound(frame):
        chain = Chain.of(slices)
        mended, broken = chain.shortened(), chain.broken
        moved = mended.numbers != chain.numbers
        if broken.sum() <= 1 and any(check_wraparound(frame)):
            continue
        if moved.any() and mended.is_certain:
            order = np.arange(len(slices))
            order[chain.numbers] = mended.numbers
            fault = (
                f"{frame.name_slices(slices.axis, chain.numbers[moved])} lay in the wrong places"
            )
            return *_sorted(frame, slices.axis, order, fault, moved.mean() < 0.5), True
        broken = broken | (abs(np.diff(np.argsort(mended.numbers))) > 1)
        strays = np.append(chain.numbers[:-1][broken], chain.numbers[1:][broken])
        fault = (
            f"{frame.name_slices(slices.axis, strays)} do not continue their neighbours: they seem "
            "to lie in the wrong order, or to come from another image, or the head moved between "
            f"them. {_REMEDY}"
        )
        # If the head moved between two or three passes, each of them is still in order.
        passes = (Chain.of(slices.take(np.arange(0, len(slices), step))) for step in (2, 3))
        if broken.mean() > _HOPELESS and not any(one.is_sound for one in passes):
            raise InputError(f"In {frame.source.path}, {fault}")
        return frame, [Finding("slice_order", WARNING, f"In {frame}, {fault}")], False
    return frame, [], True
