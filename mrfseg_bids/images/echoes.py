"""Tell the PD-weighted echo from the T2-weighted one.

The images have the last word, since names and sidecars are sometimes wrong, and swapped echoes
would give a map that looks plausible.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..core.contrasts import PD, T2
from ..core.findings import NOTE, Finding
from ..errors import InputError
from ..inputs.acquisitions import T2_FROM
from .contrast import could_be_t2, has_dark_csf
from .frame import Frame
from .grid import Affine
from .resample import nearest

#: The ``t2_evidence`` that overrules a claim. Heads and slabs give 0.4 to 2; with a repetition
#: time of 2 s or less, where CSF is never bright, they can give as little as -0.1.
_DECISIVE = 0.2
_THUMBNAIL_MM = 3.0
_CORE_MM = 30.0


@dataclass(frozen=True)
class Order:
    """Echoes by contrast, PD first; what decided that; and what the user should know."""

    echoes: dict[str, Frame]
    basis: str
    findings: tuple[Finding, ...] = ()


def t2_evidence(first: Frame, second: Frame, move: Affine | None = None) -> float:
    """Return a score that is positive if the second echo is the more T2-weighted, else negative.

    Scale each echo to its median deep in the head. From the early to the late one, CSF then gains
    far more than any tissue loses. The score is the largest gain less the largest loss. ``move``
    leads from the first echo to the second in RAS mm, if the head moved.
    """
    images = [
        nearest(echo.values, echo.grid, first.grid, _THUMBNAIL_MM, matrix)
        for echo, matrix in ((first, None), (second, move))
    ]
    head = np.logical_and(*(image > 0.5 * image.mean(dtype=np.float64) for image in images))
    if not head.any():
        return 0.0
    size = np.ceil(_CORE_MM / np.maximum(first.grid.spacing, _THUMBNAIL_MM)).astype(int)
    depth = ndimage.uniform_filter(head.astype(np.float32), size, mode="nearest")
    core = head & (depth >= np.median(depth[head]) - 1e-3)
    values = [image[core].astype(np.float64) for image in images]
    difference = values[1] / np.median(values[1]) - values[0] / np.median(values[0])
    return float(np.percentile(difference, (1, 99)).sum())


def _claimed_order(first: Frame, second: Frame) -> tuple[Frame, Frame, str | None]:
    """Return the PD and the T2 echo by echo times, else by names, and which of those told."""
    if first.time and first.time == second.time:  # one inherited sidecar cannot be right for both
        first, second = replace(first, time=None), replace(second, time=None)
    if first.time and second.time:
        early, late = (first, second) if first.time < second.time else (second, first)
        return early, late, "EchoTime"
    named = {echo.contrast: echo for echo in (first, second)}
    if named.keys() == {PD, T2}:
        return named[PD], named[T2], "names"
    return first, second, None


def order_pair(first: Frame, second: Frame, move: Affine | None = None) -> Order:
    """Decide which echo is PD and which T2. ``move`` leads from the first to the second, in mm."""
    pd, t2, basis = _claimed_order(first, second)
    evidence = t2_evidence(first, second, move) * (1 if pd.values is first.values else -1)
    if basis is not None and has_dark_csf(t2) and not could_be_t2(pd):
        evidence = 0.0  # neither is T2-weighted, so a swap would mend nothing
    if basis is None and abs(evidence) < _DECISIVE:
        raise InputError(
            f"It is unclear which of {pd.source.path} and {t2} is the PD echo: "
            "the images do not show it, so give their EchoTime or name them PDw and T2w; if they "
            "are repeats, tell them apart with run-."
        )
    if swapped := evidence <= -_DECISIVE:
        pd, t2 = t2, pd
    echoes, verdict = {PD: pd, T2: t2}, f"{pd} is taken as PD and {t2} as T2"
    if basis is None:
        message = f"No echo times order the echoes; from the images, {verdict}."
        return Order(echoes, "images", (Finding("echo_order", NOTE, message),))
    if swapped:
        basis, message = "images", f"The echoes seem swapped; from the images, {verdict}."
    elif (pd.contrast, t2.contrast) == (T2, PD):
        message = f"The echoes' names seem swapped; by EchoTime, {verdict}."
    else:
        return Order(echoes, basis)
    return Order(echoes, basis, (Finding("swapped", NOTE, message),))


def order_single(echo: Frame) -> Order:
    """Name the contrast of an echo that has no partner."""
    if echo.contrast is not None:
        return Order({echo.contrast: echo}, "names")
    if echo.time is not None:
        return Order({PD if echo.time < T2_FROM else T2: echo}, "EchoTime")
    raise InputError(
        f"{echo.source.path} holds a single echo, and neither its name nor an EchoTime "
        "says whether it is PD or T2."
    )
