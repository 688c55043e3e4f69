"""Choose, among several acquisitions of a contrast, the one that belongs with a scan."""

import json
from collections.abc import Sequence

from ..core.contrasts import CONTRASTS
from .acquisitions import Acquisition
from .names import Name, key_of


def _differences(candidates: Sequence[Acquisition]) -> list[str]:
    """The entities in which they differ. ``ce`` comes first, since an agent changes the most."""
    keys = dict.fromkeys(["ce", *(key_of(pair) for one in candidates for pair in one.name.own)])
    return [key for key in (*keys, "ses") if len({c.name.label(key) for c in candidates}) > 1]


def closest(lead: Name, candidates: list[Acquisition]) -> tuple[list[Acquisition], str]:
    """The best candidates for the scan of an image, and why. More than one is ambiguous.

    For each entity in turn, the lead's own label is best, and no label the next best.
    """
    for key in _differences(candidates):
        for label in () if key == "run" else (lead.label(key), None):
            candidates = [one for one in candidates if one.name.label(key) == label] or candidates
    if _differences(candidates) != ["run"]:
        return candidates, "its name is the closest"
    runs = [one.name.number("run") or 0 for one in candidates]
    own = lead.number("run") or 0
    # A scan is mostly repeated because the one before was spoilt.
    run, reason = (own, "it has the same run") if own in runs else (max(runs), "it is the last run")
    return [one for one, number in zip(candidates, runs, strict=True) if number == run], reason


def filter_for(contrast: str, key: str, acquisition: Acquisition) -> str:
    """A filter, in JSON, that picks an acquisition by one of its entities."""
    return json.dumps({CONTRASTS[contrast].column: {key: acquisition.name.label(key)}})


def ambiguity(contrast: str, tied: Sequence[Acquisition]) -> str:
    keys = _differences(tied)
    example = f", such as {filter_for(contrast, keys[0], tied[0])}" if keys else ""
    return (
        f"The {contrast} image is ambiguous: it could be {' or '.join(map(str, tied))}; "
        f"choose with --bids-filter-file{example}, or list the spare ones in .bidsignore."
    )
