"""Give the new images of a session their BIDS names. A name that was given never changes.

Among the images of one contrast, or among the echoes, the best protocol has no ``acq``, so that
mrfseg takes it unasked. Any other is named by its slices, as ``acq-cor3mm``. Repeats are runs.
"""

import math
from dataclasses import dataclass, field
from itertools import count

from ..core.contrasts import ECHOES, PD
from ..inputs.names import group_by
from .stacks import Stack

AGENT = "ce-agent"
#: A stack that spans this many mm can hold a whole brain.
_WHOLE = 100


def family(contrast: str, has_agent: bool) -> tuple[str, bool]:
    """Return what images share whose names could clash. Both echoes are of one family."""
    return PD if contrast in ECHOES else contrast, has_agent


@dataclass(eq=False)
class Acquisition:
    """The ``stacks`` by contrast that share a name, from the ``series`` with these numbers.

    ``acq`` is "" and ``run`` is 0 where the name has none. Both are None until it is named.
    """

    stacks: dict[str, Stack]
    has_agent: bool
    series: dict[str, int]
    acq: str | None = None
    run: int | None = None
    order: int = field(default=0, kw_only=True)

    @property
    def first(self) -> Stack:
        """Its first stack."""
        return next(iter(self.stacks.values()))

    @property
    def family(self) -> tuple[str, bool]:
        """Its ``family``."""
        return family(next(iter(self.stacks)), self.has_agent)

    @property
    def slices(self) -> str:
        """The plane and the spacing of its slices, as a BIDS label."""
        return f"{self.first.plane}{self.first.spacing[2]:.0f}mm"

    @property
    def is_lone_echo(self) -> bool:
        """Whether it is a PDw or a T2w without the other."""
        return self.family[0] == PD and len(self.stacks) == 1

    @property
    def protocol(self) -> str:
        """What repeats share, as a BIDS label."""
        return self.slices + "single" * self.is_lone_echo

    def entities(self) -> list[str]:
        """Return the parts of its name between the session and the suffix."""
        parts = f"acq-{self.acq}" * bool(self.acq), AGENT * self.has_agent
        return list(filter(None, (*parts, f"run-{self.run}" * bool(self.run))))


def _pair(old: list[Acquisition], new: list[Acquisition]) -> list[Acquisition]:
    """Join each new lone echo to the nearest other echo with its slices. Return what is left."""
    left = list(new)
    for one in new:
        partners = [
            other
            for other in old + left
            if one in left
            and one.is_lone_echo
            and other.is_lone_echo
            and other.stacks.keys() != one.stacks.keys()
            and (other.slices, other.has_agent) == (one.slices, one.has_agent)
        ]
        if partners:
            near = {p: (not p.first.lies_on(one.first), abs(p.order - one.order)) for p in partners}
            partner = min(partners, key=near.__getitem__)
            partner.stacks |= one.stacks
            partner.series |= one.series
            left.remove(one)
    return left


def _merit(one: Acquisition) -> tuple[bool, bool, float]:
    return not one.is_lone_echo, one.first.coverage >= _WHOLE, -math.prod(one.first.spacing)


def name_all(old: list[Acquisition], new: list[Acquisition]) -> list[Acquisition]:
    """Name the ``new`` acquisitions, in their order, beside the ``old``. Return all of them.

    A new one that has a name already keeps it, if that is free.
    """
    new = _pair(old, new)
    for own, members in group_by(lambda one: one.family, new).items():
        named = [one for one in old if one.family == own]
        for one in members:
            if one.acq is not None and all((one.acq, one.run) != (o.acq, o.run) for o in named):
                named.append(one)
        unnamed = [one for one in members if one not in named]
        labels = {one.protocol: one.acq for one in named}
        if unnamed and "" not in labels.values():
            labels.setdefault(max(unnamed, key=_merit).protocol, "")
        for protocol, repeats in group_by(lambda one: one.protocol, unnamed).items():
            label = labels.get(protocol, protocol)
            taken = {one.run or 1 for one in named if one.acq == label}
            free = (run for run in count(1) if run not in taken)
            for one in repeats:
                one.acq, one.run = label, next(free) if taken or len(repeats) > 1 else 0
            named += repeats
    return old + new
