"""Name the contrast of a stack from its pulse sequence. Times are in ms."""

import math
import re
from dataclasses import dataclass
from typing import Self

from ..core.contrasts import PD, T2
from .series import Fields
from .stacks import Stack, number_in
from .vocabulary import DIFFUSION, LOOKALIKES, description, has_any, text_of, weightings

T1, FLAIR = "T1w", "FLAIR"

#: The T1 of brain tissue, which sets the Ernst angle.
_BRAIN_T1 = 1000


class Unfit(Exception):
    """A series is left out. The message says why."""


def codes(fields: Fields, *keys: str) -> set[str]:
    """Return the codes in fields such as ``ImageType``, whether they are lists or texts."""
    return set(re.findall(r"[A-Z0-9]+", text_of(fields, *keys).upper()))


@dataclass(frozen=True)
class Sequence:
    """A pulse sequence. ``ti`` is 0 without an inversion, and ``flip`` 0 if it is not known.

    ``said`` are the contrasts that its description names.
    """

    tr: float
    te: float
    ti: float
    flip: float
    kinds: set[str]
    said: set[str]
    stack: Stack

    @classmethod
    def of(cls, stack: Stack) -> Self:
        """Read a stack's sequence, or raise ``Unfit`` if its times are not known."""
        tr, ti = (stack.milliseconds(key) or 0 for key in ("RepetitionTime", "InversionTime"))
        if not tr or not stack.echo_time:
            lack = "its headers give no TR or TE" if stack.fields else "it has no sidecar"
            raise Unfit(f"in doubt: {lack}")
        kinds = codes(stack.fields, "ScanningSequence", "SequenceVariant")
        flip, said = number_in(stack.fields, "FlipAngle"), weightings(description(stack.fields))
        return cls(tr, stack.echo_time, ti, flip or 0, kinds, said, stack)

    @property
    def names(self) -> str:
        """Its description, and its maker's name for it."""
        return f"{description(self.stack.fields)} {text_of(self.stack.fields, 'SequenceName')}"

    @property
    def is_gradient_echo(self) -> bool:
        """Whether it is one. A research sequence does not say, and is known by its flip angle."""
        if self.kinds & {"SE", "GR"}:
            return "SE" not in self.kinds
        return 0 < self.flip < 60 or self.tr < 100

    @property
    def is_inverted(self) -> bool:
        """Whether an inversion precedes the echo."""
        return bool(self.ti) or "IR" in self.kinds

    def tie(self, *contrasts: str) -> tuple[str, str]:
        """Return the one of these contrasts that the description names, or raise ``Unfit``."""
        if len(named := self.said & set(contrasts)) == 1:
            return named.pop(), "the sequence allows it, and the description says so"
        raise Unfit(f"in doubt: the sequence is not clearly {' or '.join(contrasts)}")


def _gradient_echo(one: Sequence) -> tuple[str, str]:
    fields, is_3d = one.stack.fields, one.stack.plane == "vol"
    if one.te > 10:
        raise Unfit("a gradient echo that is T2*-weighted")
    if "UNI" in codes(fields, "ImageType"):
        return T1, "the uniform image of an MP2RAGE"
    is_shot = one.tr > 1500  # some makers give the time between inversions as the TR
    if one.ti and (one.tr > 3500 or one.ti > 1500 or (is_shot and one.ti < 600)):
        raise Unfit("in doubt: an inversion that is not that of an MPRAGE")
    for kind, words in LOOKALIKES.items():  # all have the times and angles of a T1w
        if has_any(one.names, words) and not one.ti and (T1 not in one.said or kind == "a scout"):
            raise Unfit(kind)
    if fields.get("AngioFlag") == "Y" and T1 not in one.said:
        raise Unfit("an angiogram")
    if one.is_inverted or ("MP" in one.kinds and is_3d):
        return T1, "a gradient echo after an inversion"
    excess = one.flip / math.degrees(math.acos(math.exp(-one.tr / _BRAIN_T1)))
    if excess > 5.5:
        raise Unfit("a steady-state gradient echo")
    if 0 < excess < 1:
        raise Unfit("a gradient echo below the Ernst angle")
    lookalikes = (
        not is_3d and max(one.stack.spacing[:2]) >= 2,  # one echo of a field map
        is_3d and one.tr >= 18 and one.flip < 30,  # time of flight
        one.tr < 4,  # a scout, or an angiogram with an agent
        "SS" in one.kinds and "SP" not in one.kinds,  # balanced
        one.said - {T1},
    )
    if excess < 1.4 or any(lookalikes):
        return one.tie(T1)
    return T1, "a gradient echo above the Ernst angle"


def _inversion_recovery(one: Sequence) -> tuple[str, str]:
    if has_any(one.names, "dir spcdir") or "DIR" in codes(one.stack.fields, "ImageType"):
        raise Unfit("a double inversion recovery")
    if not one.ti:
        if one.tr >= 4500 and one.te >= 70:
            return one.tie(FLAIR)
        raise Unfit("in doubt: an inversion recovery whose headers give no TI")
    if one.ti >= 1400 and one.tr >= 4000 and one.te >= 70:
        return FLAIR, "a long inversion, which nulls fluid, and a late echo"
    if 600 <= one.ti <= 1300 and one.te <= 40 and one.tr <= 3500:
        return T1, "a medium inversion and an early echo"
    if one.ti < 300:
        raise Unfit("a short inversion, which nulls fat")
    return one.tie(T1 if one.te <= 40 else FLAIR)


def _spin_echo(one: Sequence) -> tuple[str, str]:
    if one.te <= 45:
        if one.tr <= 900 and one.te <= 35:
            return T1, "a short TR and an early echo"
        return (PD, "a long TR and an early echo") if one.tr >= 1800 else one.tie(T1, PD)
    if one.tr < 800 or one.te > (700 if one.stack.plane == "vol" else 250):
        raise Unfit("a spin echo that is none of the four contrasts")
    if has_any(one.names, DIFFUSION) or re.search(r"(?i)(?<![a-z])b[ =]?\d00", one.names):
        raise Unfit("diffusion")  # some makers do not say that it is echo-planar
    if one.te < 60 or one.tr < 1800:
        return one.tie(PD, T2) if one.te < 60 else one.tie(T2)
    if one.tr >= 6000 and FLAIR in one.said:
        raise Unfit("in doubt: it is called a FLAIR, but its headers give no inversion")
    return T2, "a long TR and a late echo"


def _lone(one: Sequence) -> tuple[str, str]:
    if one.is_gradient_echo:
        return _gradient_echo(one)
    if one.is_inverted:
        return _inversion_recovery(one)
    found = _spin_echo(one)
    return found if "SE" in one.kinds else one.tie(found[0])  # else it could be echo-planar


def nearest_t2(stacks: list[Stack]) -> Stack:
    """Return the echo nearest 100 ms, of those after the first if there are several."""
    return min(stacks[1:] or stacks, key=lambda stack: abs(stack.echo_time - 100))


def name_contrasts(stacks: list[Stack]) -> tuple[dict[str, Stack], str]:
    """Return a series' stacks by contrast, and the reason, or raise ``Unfit``.

    The stacks are echoes, the earliest first.
    """
    first = Sequence.of(stacks[0])
    if len(stacks) > 1 and first.is_gradient_echo and not first.is_inverted:
        raise Unfit("a gradient echo with several echoes, such as a field map")
    if len(stacks) == 1 or first.is_gradient_echo:
        contrast, reason = _lone(first)
        return {contrast: stacks[0]}, reason
    late = nearest_t2(stacks)
    if first.is_inverted or first.tr < 1500 or first.te > 50 or late.echo_time < 55:
        raise Unfit("in doubt: its echoes are not those of a PD/T2")
    return {PD: stacks[0], T2: late}, "a long TR, with an early and a late echo"
