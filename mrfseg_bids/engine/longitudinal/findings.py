"""Warnings that the change from one visit to the next cannot be measured, with the cause."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from ...core.comparison import Errors
from ...core.findings import WARNING, Finding
from ...core.tissues import CSF, GM, WM
from .confounds import Confounds
from .skull import Geometry
from .template import FLUID, View
from .types import AGENT, IMPLAUSIBLE, MASKS, MOTION, SCALING

#: The masks differ if one lacks this share of the brain that the other scan shows in its view.
_CUT_OFF = 0.02
#: The scaling differs if the head is stretched by this share along some direction.
_STRETCHED = 0.008
#: GM and WM move far against each other if each does by this share, and by more than its error.
_FAR = 0.015
#: Beyond its error, a brain is unlikely to lose or to gain more than this share and so much a year.
#: Were gains alone flagged, a group without its flagged pairs would be biased toward atrophy.
_AT_ONCE, _A_YEAR = 0.01, 0.03
#: Visits without dates are taken to be so many years apart.
_UNDATED = 2.0
#: An error of the brain's change that is this share of the brain hides years of atrophy.
_USELESS = 0.025


def of_confounds(
    confounds: Confounds, contrasts: Sequence[str], names: Sequence[str], pair: list[int]
) -> Iterator[Finding]:
    def outcome(spoilt: Sequence[str]) -> str:
        used = list(compress(contrasts, confounds.channels))
        if set(spoilt) & set(used):
            return "The change of volumes cannot be trusted."
        return f"Change is measured without it, in {' and '.join(used)}."

    if confounds.agents[pair].sum() == 1:
        name = names[pair[confounds.agents[pair].argmax()]]
        message = (
            f"Vessels and meninges are bright in the T1w of {name} and not at the other visit, as "
            f"after a contrast agent. {outcome(['T1w'])}"
        )
        yield Finding(AGENT, WARNING, message)
    for n in pair:
        if spoilt := list(compress(contrasts, confounds.ghosts[n])):
            message = (
                f"The {' and '.join(spoilt)} of {names[n]} has ghosts or other artefacts that "
                f"another visit lacks, as when the head moves. {outcome(spoilt)}"
            )
            yield Finding(MOTION, WARNING, message)


def of_masks(views: Sequence[View], names: Sequence[str], pair: list[int]) -> Iterator[Finding]:
    for n, other in (pair, pair[::-1]):
        brain = views[other].fractions.sum(axis=0) - views[other].fractions[FLUID]
        if (share := brain[views[n].stripped].sum() / brain.sum()) > _CUT_OFF:
            message = (
                f"The mask of {names[n]} cuts off {share:.0%} of the brain that {names[other]} "
                "shows, and change at that surface is not seen. Strip them alike, or not at all."
            )
            yield Finding(MASKS, WARNING, message)
        if views[n].outlined and not views[other].outlined:
            message = (
                f"{names[n]} has a lesion mask and {names[other]} has none, so their lesions, and "
                "the WM around them, cannot be compared. Give a mask for every visit."
            )
            yield Finding(MASKS, WARNING, message)


def of_geometry(geometry: Geometry, names: Sequence[str], pair: list[int]) -> Iterator[Finding]:
    stretches = np.linalg.eigvalsh(geometry.strains[pair[1]] - geometry.strains[pair[0]])
    if abs(most := max(stretches, key=abs)) > _STRETCHED:
        outcome = (
            "That is taken for the scanner's scaling and removed, which is wrong if the head grew."
            if geometry.on_skull
            else "Without a skull, the scanner's scaling cannot be told from change."
        )
        message = (
            f"The {'skull' if geometry.on_skull else 'brain'} is {abs(most):.1%} "
            f"{'longer' if most > 0 else 'shorter'} in one direction than in {names[pair[0]]}, and "
            f"its volume differs by {stretches.sum():+.1%}. {outcome}"
        )
        yield Finding(SCALING, WARNING, message)


def of_change(
    name: str, then: dict[str, float], now: dict[str, float], errors: Errors, years: float | None
) -> Iterator[Finding]:
    """Warn of an implausible change of the tissues' ml since the visit of that ``name``,
    which lies at most so many ``years`` back.
    """
    brain = np.array([sum(ml.values()) - ml[CSF.abbreviation] for ml in (then, now)])
    gray = np.array([ml[GM.abbreviation] for ml in (then, now)])
    # Lesions count as WM. Shares are of the two visits' mean, so that their order does not matter.
    ml = np.array([brain, gray, brain - gray])
    bounds = [errors.brain, *(errors.volumes[tissue.abbreviation] for tissue in (GM, WM))]
    changes, (error, *others) = (ml[:, 1] - ml[:, 0]) / ml.mean(axis=1), bounds / ml.mean(axis=1)
    if abs(changes[0]) > error + _AT_ONCE + _A_YEAR * (_UNDATED if years is None else years):
        what = f"the brain has changed by {changes[0]:+.1%}, which is too much for the time"
    elif changes[1] * changes[2] < 0 and all(np.abs(changes[1:]) > np.maximum(_FAR, others)):
        what = "GM and WM have moved oppositely, by {:+.1%} and {:+.1%}".format(*changes[1:])
    elif error > _USELESS:
        what = f"the scans disagree so much that the brain's change has an error of {error:.1%}"
    else:
        return
    message = f"Since {name}, {what}. Look for a difference in how they were scanned or prepared."
    yield Finding(IMPLAUSIBLE, WARNING, message)
