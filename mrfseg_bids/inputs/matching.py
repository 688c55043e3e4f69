"""Which acquisitions make up each scan.

By default the echoes of each acquisition are a scan. With chosen contrasts, each acquisition of
the first one leads a scan, and names its outputs. The others come from the lead itself if it holds
them, or else from the acquisition of its session that is most like it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..core.contrasts import ECHOES
from ..core.findings import NOTE, WARNING, Finding
from .acquisitions import Acquisition
from .choice import ambiguity, closest, filter_for
from .group import Group, Skipped
from .request import Request


def _of_echoes(one: Acquisition, request: Request) -> Group | Skipped:
    if one.removed and not request.queries.asks_for_one_echo(one.images[0]):
        return Skipped(one.name.stem, min(one.removed))
    findings = tuple(
        Finding("echo_ignored", WARNING, f"The {name} echo is not used, as .bidsignore lists it.")
        for name in one.ignored
    )
    return Group(one.name.stem, one.name.folders, dict.fromkeys(one.holds, one), (), findings)


class _Session:
    """The acquisitions of one session, among all of its ``subject``'s."""

    def __init__(
        self, folders: tuple[str, ...], subject: Sequence[Acquisition], request: Request
    ) -> None:
        self.folders, self._subject, self._request = folders, subject, request
        self._own = [one for one in subject if one.name.folders == folders]
        self._removed = {name for one in self._own for name in one.removed}

    def scans(self) -> list[Group | Skipped]:
        return [self._led_by(one) for one in self._own if self._request.contrasts[0] in one.holds]

    def remains(self) -> Iterator[Group | Skipped]:
        """What becomes of a session without the first contrast, if it has any of the others."""
        contrasts, stem = self._request.contrasts, "_".join(self.folders)
        parts = {name: one for name in contrasts for one in self._own if name in one.holds}
        if parts and contrasts[0] in self._removed:
            yield Skipped(stem, contrasts[0])
        elif parts:
            problem = self._lacks([name for name in contrasts if name not in parts])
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
        return replace(group, problem=self._lacks(lacking)) if lacking else group

    def _candidates(self, group: Group, contrast: str) -> list[Acquisition]:
        found = [one for one in self._own if contrast in one.holds]
        if any(contrast in one.removed for one in group.acquisitions):
            # A filter may swap an echo for a lone one, but does not break up another pair.
            found = [one for one in found if len(one.holds) == 1]
        if not found and contrast in self._request.lent and contrast not in self._removed:
            found = [one for one in self._subject if contrast in one.holds]
        echoes = set(ECHOES).intersection(group.contrasts).difference(group.parts)
        return [one for one in found if echoes <= one.holds] or found

    def _joined(self, group: Group, contrast: str, candidates: list[Acquisition]) -> Group:
        lead = group.parts[group.contrasts[0]].name
        best, reason = closest(lead, candidates)
        if len(best) > 1:
            return replace(group, problem=ambiguity(contrast, best))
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

    def _lacks(self, contrasts: Sequence[str]) -> str:
        problem = (
            f"{'/'.join(self.folders)} has no {' and no '.join(contrasts)} image, and is not "
            "segmented from fewer contrasts than were asked for; run it with other --contrasts"
        )
        lender = next((one for one in self._subject if contrasts[0] in one.holds), None)
        if lender is None or contrasts[0] == self._request.contrasts[0]:
            return f"{problem}."
        example = filter_for(contrasts[0], "ses", lender)
        return f"{problem}, or take another session's by a --bids-filter-file with {example}."


def _of_subject(subject: list[Acquisition], request: Request) -> Iterator[Group | Skipped]:
    folders = filter(request.covers, dict.fromkeys(one.name.folders for one in subject))
    sessions = {
        session: session.scans() for session in (_Session(f, subject, request) for f in folders)
    }
    groups = (one for scans in sessions.values() for one in scans if isinstance(one, Group))
    drawn_on = {image.folders for group in groups for image in group.images}
    for session, scans in sessions.items():
        yield from scans if scans or session.folders in drawn_on else session.remains()


def match(acquisitions: Sequence[Acquisition], request: Request) -> list[Group | Skipped]:
    if not request.contrasts:
        return [_of_echoes(one, request) for one in acquisitions if one.images]
    subjects = defaultdict(list)
    for one in acquisitions:
        subjects[one.name.folders[0]].append(one)
    return [one for subject in subjects.values() for one in _of_subject(subject, request)]
