"""Which acquisitions make up each scan.

By default the echoes of each acquisition are a scan. With chosen contrasts, each acquisition of
the first one leads a scan, and names its outputs. The others come from the lead itself if it holds
them, or else from the acquisition of its session that is most like it.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..core.contrasts import CONTRASTS, ECHOES
from ..core.findings import NOTE, WARNING, Finding
from .acquisitions import Acquisition
from .group import Group, Skipped
from .names import Name, group_by, key_of
from .query import Request


def _differing_entities(candidates: Sequence[Acquisition]) -> list[str]:
    """Return the entities in which candidates differ: ``ce`` first, as an agent changes most."""
    pairs = (pair for one in candidates for pair in one.name.distinguishing)
    keys = dict.fromkeys(["ce", *map(key_of, pairs)])
    return [key for key in (*keys, "ses") if len({c.name.label(key) for c in candidates}) > 1]


def _closest(lead: Name, candidates: list[Acquisition]) -> tuple[list[Acquisition], str]:
    """Return the best candidates to join a lead image, and why. More than one is ambiguous.

    For each entity in turn, the lead's own label is best, and no label the next best.
    """
    for key in _differing_entities(candidates):
        for label in () if key == "run" else (lead.label(key), None):
            candidates = [one for one in candidates if one.name.label(key) == label] or candidates
    if _differing_entities(candidates) != ["run"]:
        return candidates, "its name is the closest"
    runs = [one.name.number("run") or 0 for one in candidates]
    own = lead.number("run") or 0
    # A scan is mostly repeated because the one before was spoilt.
    run, reason = (own, "it has the same run") if own in runs else (max(runs), "it is the last run")
    return [one for one, number in zip(candidates, runs, strict=True) if number == run], reason


def _filter_for(contrast: str, key: str, acquisition: Acquisition) -> str:
    """Return a filter, in JSON, that picks an acquisition by one of its entities."""
    return json.dumps({CONTRASTS[contrast].column: {key: acquisition.name.label(key)}})


def _scan_of_echoes(one: Acquisition, request: Request) -> Group | Skipped:
    if one.removed and not request.queries.asks_for_one_echo(one.images[0]):
        return Skipped(one.name.stem, min(one.removed))
    findings = tuple(
        Finding("echo_ignored", WARNING, f"The {name} echo is not used, as .bidsignore lists it.")
        for name in one.ignored
    )
    return Group(one.name.stem, one.name.folders, dict.fromkeys(one.holds, one), (), findings)


class _Session:
    """The acquisitions of one session, among all of its ``subject``'s, and the scans they lead."""

    def __init__(
        self, folders: tuple[str, ...], subject: Sequence[Acquisition], request: Request
    ) -> None:
        self.folders, self._subject, self._request = folders, subject, request
        self._own = [one for one in subject if one.name.folders == folders]
        self._removed = {name for one in self._own for name in one.removed}
        self.scans = [self._led_by(one) for one in self._own if request.contrasts[0] in one.holds]

    def leadless(self) -> Iterator[Group | Skipped]:
        """Yield the outcome of a session without the first contrast, if it has any other."""
        contrasts, stem = self._request.contrasts, "_".join(self.folders)
        parts = {name: one for name in contrasts for one in self._own if name in one.holds}
        if parts and contrasts[0] in self._removed:
            yield Skipped(stem, contrasts[0])
        elif parts:
            problem = self._lack_message([name for name in contrasts if name not in parts])
            yield Group(stem, self.folders, parts, contrasts, problem=problem)

    def _led_by(self, lead: Acquisition) -> Group | Skipped:
        contrasts, lacking = self._request.contrasts, []
        group = Group(lead.name.stem, self.folders, {contrasts[0]: lead}, contrasts)
        for name in contrasts[1:]:
            if holder := next((one for one in group.acquisitions if name in one.holds), None):
                group = replace(group, parts=group.parts | {name: holder})
            elif candidates := self._candidates(group, name):
                group = self._joined(group, name, candidates)
            elif name in self._removed:
                return Skipped(group.stem, name)
            else:
                lacking.append(name)
        return replace(group, problem=self._lack_message(lacking)) if lacking else group

    def _candidates(self, group: Group, contrast: str) -> list[Acquisition]:
        found = [one for one in self._own if contrast in one.holds]
        if any(contrast in one.removed for one in group.acquisitions):
            # A filter may swap an echo for a lone one, but does not break up another pair.
            found = [one for one in found if len(one.holds) == 1]
        if not found and contrast in self._request.borrowable and contrast not in self._removed:
            found = [one for one in self._subject if contrast in one.holds]
        echoes = set(ECHOES).intersection(group.contrasts).difference(group.parts)
        return [one for one in found if echoes <= one.holds] or found

    def _joined(self, group: Group, contrast: str, candidates: list[Acquisition]) -> Group:
        lead = group.parts[group.contrasts[0]].name
        best, reason = _closest(lead, candidates)
        if len(best) > 1:
            keys = _differing_entities(best)
            example = f", such as {_filter_for(contrast, keys[0], best[0])}" if keys else ""
            problem = (
                f"The {contrast} image is ambiguous: it could be {' or '.join(map(str, best))}; "
                f"choose with --bids-filter-file{example}, or list the spare ones in .bidsignore."
            )
            return replace(group, problem=problem)
        chosen, findings = best[0], list(group.findings)
        if others := ", ".join(str(one) for one in candidates if one is not chosen):
            message = f"{chosen} is taken, as {reason}, and not {others}; a filter file can choose."
            findings.append(Finding("image_chosen", NOTE, message))
        if (agent := chosen.name.label("ce")) not in (None, lead.label("ce")):
            message = f"{chosen} has ce-{agent}: what enhances may be mislabelled."
            findings.append(Finding("contrast_agent", NOTE, message))
        if chosen not in self._own:
            message = f"{chosen} is from another session, so it shows no change of the head since."
            findings.append(Finding("other_session", WARNING, message))
        return replace(group, parts=group.parts | {contrast: chosen}, findings=tuple(findings))

    def _lack_message(self, contrasts: Sequence[str]) -> str:
        problem = (
            f"{'/'.join(self.folders)} has no {' and no '.join(contrasts)} image, and is not "
            "segmented from fewer contrasts than were asked for; run it with other --contrasts"
        )
        elsewhere = next((one for one in self._subject if contrasts[0] in one.holds), None)
        if elsewhere is None or contrasts[0] == self._request.contrasts[0]:
            return f"{problem}."
        example = _filter_for(contrasts[0], "ses", elsewhere)
        return f"{problem}, or take another session's by a --bids-filter-file with {example}."


def _scans_of_subject(subject: list[Acquisition], request: Request) -> Iterator[Group | Skipped]:
    folders = filter(request.covers, dict.fromkeys(one.name.folders for one in subject))
    sessions = [_Session(own, subject, request) for own in folders]
    groups = (one for session in sessions for one in session.scans if isinstance(one, Group))
    used = {image.folders for group in groups for image in group.images}
    for session in sessions:
        yield from session.scans if session.scans or session.folders in used else session.leadless()


def match(acquisitions: Sequence[Acquisition], request: Request) -> list[Group | Skipped]:
    """Return the scans that the acquisitions make up, and those skipped because of the filter."""
    if not request.contrasts:
        return [_scan_of_echoes(one, request) for one in acquisitions if one.images]
    subjects = group_by(lambda one: one.name.folders[0], acquisitions).values()
    return [one for subject in subjects for one in _scans_of_subject(subject, request)]
