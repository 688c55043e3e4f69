"""Whether the visits of a series were scanned alike."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, permutations

from ..core.findings import WARNING, Finding
from ..engine.longitudinal.types import AGENT
from ..images import Loaded
from .wording import join, size_mm

CHANGED = "protocol_changed"
#: Times and sizes within this share are one setting, as scanners and converters round them.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Acquisition:
    """How one channel was scanned. What is unknown is None or empty. ``voxel`` is in RAS order."""

    echo_time: float | None
    voxel: tuple[float, ...]
    scanner: str
    agent: str = ""


#: A visit's acquisitions, by contrast.
Protocol = Mapping[str, Acquisition]


def read_protocol(scan: Loaded) -> Protocol:
    """Return how each channel of a scan was acquired."""
    return {
        one.contrast: Acquisition(
            one.echo_time, one.voxel_size[::-1], one.source.scanner, one.source.agent_given
        )
        for one in scan.channels
    }


def find_changes(visits: Mapping[str, Protocol]) -> dict[str, list[Finding]]:
    """Return, for each visit in the order of time, findings on how it differs from the last."""
    found: dict[str, list[Finding]] = {name: [] for name in visits}
    for earlier, later in pairwise(visits):
        if changes := list(_changes(visits[earlier], visits[later])):
            message = (
                f"The protocol has changed since {earlier}: {'; '.join(changes)}. "
                "Part of the change in volumes may come from that."
            )
            found[later].append(Finding(CHANGED, WARNING, message))
        found[later] += _one_sided_agent({name: visits[name] for name in (earlier, later)})
    return found


def _one_sided_agent(pair: Mapping[str, Protocol]) -> list[Finding]:
    for (name, own), (other_name, other) in permutations(pair.items()):
        if given := [c for c in own if c in other and own[c].agent and not other[c].agent]:
            message = (
                f'The {join(given)} of {name} had a contrast agent ("{own[given[0]].agent}"), and '
                f"that of {other_name} had none. What enhances passes for brain tissue."
            )
            return [Finding(AGENT, WARNING, message)]
    return []


def _changes(before: Protocol, now: Protocol) -> Iterator[str]:
    if before.keys() != now.keys():
        yield f"the contrasts from {'+'.join(before)} to {'+'.join(now)}"
    shared: dict[tuple[str, str, str], list[str]] = {}
    for contrast in (name for name in now if name in before):
        for difference in _differences(before[contrast], now[contrast]):
            shared.setdefault(difference, []).append(contrast)
    for (what, old, new), contrasts in shared.items():
        yield f"the {what} of {join(contrasts)} from {old} to {new}"


def _differ(old: float, new: float) -> bool:
    return not math.isclose(old, new, rel_tol=_ROUNDING)


def _differences(old: Acquisition, new: Acquisition) -> Iterator[tuple[str, str, str]]:
    if old.echo_time and new.echo_time and _differ(old.echo_time, new.echo_time):
        yield "echo time", f"{1000 * old.echo_time:.4g}", f"{1000 * new.echo_time:.4g} ms"
    if any(map(_differ, old.voxel, new.voxel)):
        yield "voxel size", size_mm(old.voxel), size_mm(new.voxel)
    # A sidecar may leave out some of a scanner's facts.
    fewer, more = sorted(
        (set(a.scanner.casefold().split(", ")) - {""} for a in (old, new)), key=len
    )
    if not fewer <= more:
        yield "scanner", f'"{old.scanner}"', f'"{new.scanner}"'
