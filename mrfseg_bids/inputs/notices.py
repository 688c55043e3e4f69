"""What a user should know of a search: which images it left out, and how to use them."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from ..core.contrasts import CONTRASTS
from ..errors import NoMatchError
from .group import Group, Skipped
from .names import ECHO_SUFFIXES, Name
from .request import Request

log = logging.getLogger(__name__)

#: A message lists at most this many names.
_LISTED = 5


def _some(names: Collection[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(sorted(names)[:_LISTED]) + more


def _kind(request: Request) -> str:
    return " + ".join(request.contrasts) or "PD/T2"


def _unused(request: Request, images: Sequence[Name], groups: Sequence[Group]) -> str:
    """The contrasts that are no echoes, with the flag that suits the most sessions, or ''."""
    sessions = defaultdict(set)
    for image in images:
        if not image.is_echo and not request.contrasts:
            sessions[image.folders].add(image.contrast)
    if not sessions:
        return ""
    seen = [name for name in CONTRASTS if any(name in names for names in sessions.values())]
    mixes = [sessions[g.folders] | set(g.parts) for g in groups if g.folders in sessions]
    [(best, _)] = Counter(map(frozenset, mixes or sessions.values())).most_common(1)
    flag = " ".join(["--contrasts", *(name for name in CONTRASTS if name in best)])
    return f"{' and '.join(seen)} images, which are used only when named, as in `{flag}`"


def tell_of_omissions(hidden: Collection[Name], skipped: Sequence[Skipped]) -> None:
    if hidden:
        log.info(".bidsignore hides %s.", _some([image.path.name for image in hidden]))
    for contrast in sorted({one.contrast for one in skipped}):
        log.warning(
            "Skipped, as the filter removes the %s image: %s. To use the other images without it, "
            "name them with --contrasts.",
            contrast,
            _some([one.stem for one in skipped if one.contrast == contrast]),
        )


def nothing_found(
    root: Path, request: Request, images: Sequence[Name], hidden: Collection[Name]
) -> NoMatchError:
    asked = [*request.subjects, *request.sessions]
    scope = "" if request.contrasts else f" ({', '.join(ECHO_SUFFIXES)})"
    scope += f" for {', '.join(asked)}" if asked else ""
    if any(image.suffix in request.suffixes for image in hidden):
        scope += " outside .bidsignore"
    if any(request.queries.of(i.suffix) for i in images if i.suffix in request.suffixes):
        scope += " that passes the filter"
    if unused := _unused(request, images, ()):
        scope += f"; it has {unused}"
    return NoMatchError(f"{root} has no {_kind(request)} scan{scope}.")


def tell_of_the_rest(request: Request, images: Sequence[Name], groups: Sequence[Group]) -> None:
    """Name the subjects and sessions that gave no scan."""
    found = {folder for group in groups for folder in group.folders}
    for folder in sorted({*request.subjects, *request.sessions} - found):
        log.warning("No %s scan was found for %s.", _kind(request), folder)
    others = {image.folders[0] for image in images} - found
    if others and request.contrasts and not request.subjects:
        log.warning("No %s scan was found for %s.", _kind(request), _some(others))


def tell_of_other_contrasts(
    request: Request, images: Sequence[Name], groups: Sequence[Group]
) -> None:
    if unused := _unused(request, images, groups):
        log.info("The dataset also has %s.", unused)
