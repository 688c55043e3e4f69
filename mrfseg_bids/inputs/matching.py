"""Which acquisitions of a subject make up each scan, when the user has chosen the contrasts.

Each acquisition of the first contrast leads a scan, and names its outputs. The other contrasts
come from the lead itself if it holds them, or else from the acquisition that is most like it.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..engine.contrasts import CONTRASTS, ECHOES
from ..engine.findings import NOTE, WARNING, Finding
from .acquisitions import Acquisition
from .names import Name


@dataclass(frozen=True)
class Group:
    """A scan by its names alone. ``folders`` are its subject's and its session's.

    ``parts`` gives the acquisition of each contrast. ``contrasts`` is the user's choice, if any.
    ``problem`` says why the scan cannot be segmented.
    """

    stem: str
    folders: tuple[str, ...]
    parts: dict[str, Acquisition]
    contrasts: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    problem: str | None = None

    @property
    def acquisitions(self) -> list[Acquisition]:
        return list(dict.fromkeys(self.parts.values()))

    @property
    def images(self) -> list[Name]:
        return [image for acquisition in self.acquisitions for image in acquisition.images]


@dataclass
class Matches:
    """The scans, and by its stem each one that the filter has robbed of a contrast."""

    groups: list[Group] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)


def _keep(some: list[Acquisition], test: Callable[[Acquisition], bool]) -> list[Acquisition]:
    """Those that pass, or all if none does."""
    return list(filter(test, some)) or some


def _labelled(key: str, label: str | None) -> Callable[[Acquisition], bool]:
    return lambda acquisition: acquisition.name.label(key) == label


def _keys(candidates: Sequence[Acquisition]) -> list[str]:
    """The entities in which they differ. ``ce`` comes first, since an agent changes the most."""
    keys = dict.fromkeys(
        p.partition("-")[0] for c in candidates for p in ("ce", *c.name.own, "ses")
    )
    return [key for key in keys if len({c.name.label(key) for c in candidates}) > 1]


def _likest(lead: Name, candidates: list[Acquisition]) -> tuple[list[Acquisition], str]:
    """The best candidates, and why. More than one is ambiguous."""
    for key in _keys(candidates):
        if key != "run":
            for label in (lead.label(key), None):
                candidates = _keep(candidates, _labelled(key, label))
    if _keys(candidates) != ["run"]:
        return candidates, "its name is the closest"
    runs = [candidate.name.number("run") or 0 for candidate in candidates]
    own = lead.number("run") or 0
    # A scan is mostly repeated because the one before was spoilt.
    run, reason = (own, "it has the same run") if own in runs else (max(runs), "it is the last run")
    return [c for c, number in zip(candidates, runs, strict=True) if number == run], reason


def _filter(contrast: str, key: str, acquisition: Acquisition) -> str:
    """A filter that picks an acquisition, in JSON."""
    return json.dumps({CONTRASTS[contrast].column: {key: acquisition.name.label(key)}})


def _ambiguous(contrast: str, tied: list[Acquisition]) -> str:
    example = "".join(f", such as {_filter(contrast, key, tied[0])}" for key in _keys(tied)[:1])
    return (
        f"The {contrast} image is ambiguous: it could be {' or '.join(map(str, tied))}; "
        f"choose with --bids-filter-file{example}, or list the spare ones in .bidsignore."
    )


class Subject:
    """A subject's acquisitions. The ``lent`` contrasts may come from another session."""

    def __init__(
        self, acquisitions: list[Acquisition], contrasts: tuple[str, ...], lent: Sequence[str]
    ) -> None:
        self._all, self._contrasts, self._lent = acquisitions, contrasts, lent

    def _in(self, folders: tuple[str, ...]) -> list[Acquisition]:
        return [one for one in self._all if one.name.folders == folders]

    def _was_removed(self, folders: tuple[str, ...], contrast: str) -> bool:
        return any(contrast in one.removed for one in self._in(folders))

    def _candidates(self, group: Group, contrast: str) -> list[Acquisition]:
        if used := [one for one in group.acquisitions if contrast in one.holds]:
            return used[:1]
        found = [one for one in self._in(group.folders) if contrast in one.holds]
        for robbed in (one for one in group.acquisitions if contrast in one.removed):
            found = [one for one in found if not one.holds & robbed.holds]  # not of another pair
        if not found and contrast in self._lent and not self._was_removed(group.folders, contrast):
            found = [one for one in self._all if contrast in one.holds]
        echoes = set(self._contrasts).intersection(ECHOES).difference(group.parts)
        return _keep(found, lambda one: echoes <= one.holds)

    def _lacks(self, folders: tuple[str, ...], contrasts: Sequence[str]) -> str:
        problem = (
            f"{'/'.join(folders)} has no {' and no '.join(contrasts)} image, and is not segmented "
            "from fewer contrasts than were asked for; run it apart with other --contrasts"
        )
        for one in self._all:
            if contrasts[0] in one.holds and contrasts[0] != self._contrasts[0]:
                example = _filter(contrasts[0], "ses", one)
                return f"{problem}, or take another session's with --bids-filter-file {example}."
        return f"{problem}."

    def _add(self, group: Group, contrast: str, candidates: list[Acquisition]) -> Group:
        lead = group.acquisitions[0].name
        best, reason = _likest(lead, candidates)
        if len(best) > 1:
            return replace(group, problem=_ambiguous(contrast, best))
        chosen, findings = best[0], list(group.findings)
        if others := ", ".join(str(one) for one in candidates if one is not chosen):
            message = f"{chosen} is taken, as {reason}, and not {others}; a filter file can choose."
            findings.append(Finding("image_chosen", NOTE, message))
        if chosen.name.folders != group.folders and chosen not in group.acquisitions:
            message = (
                f"{chosen} is from another session, as the filter asks; change will not show in it."
            )
            findings.append(Finding("other_session", WARNING, message))
        return replace(group, parts=group.parts | {contrast: chosen}, findings=tuple(findings))

    def _complete(self, lead: Acquisition, matches: Matches) -> None:
        first, *others = self._contrasts
        group = Group(lead.name.stem, lead.name.folders, {first: lead}, self._contrasts)
        lacking = []
        for contrast in others:
            if candidates := self._candidates(group, contrast):
                group = self._add(group, contrast, candidates)
            elif self._was_removed(group.folders, contrast):
                matches.skipped[group.stem] = contrast
                return
            else:
                lacking.append(contrast)
        if lacking:
            group = replace(group, problem=self._lacks(group.folders, lacking))
        matches.groups.append(group)

    def _leaderless(self, folders: tuple[str, ...], matches: Matches) -> None:
        """A session without the first contrast fails, if it has others that no scan has taken."""
        first, stem = self._contrasts[0], "_".join(folders)
        parts = {c: one for c in self._contrasts for one in self._in(folders) if c in one.holds}
        if not parts or any(folders == i.folders for g in matches.groups for i in g.images):
            return
        if self._was_removed(folders, first):
            matches.skipped[stem] = first
        else:
            problem = self._lacks(folders, [c for c in self._contrasts if c not in parts])
            matches.groups.append(Group(stem, folders, parts, self._contrasts, problem=problem))

    def match(self, sessions: Sequence[str]) -> Matches:
        """The scans of these sessions, or of all."""
        matches = Matches()
        asked = [one for one in self._all if not sessions or one.name.folders[-1] in sessions]
        leads = [one for one in asked if self._contrasts[0] in one.holds]
        for lead in leads:
            self._complete(lead, matches)
        for folders in {one.name.folders for one in asked} - {one.name.folders for one in leads}:
            self._leaderless(folders, matches)
        return matches
