"""What a user should know of a search: which images it left out, and how to use them."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from ..core.contrasts import CONTRASTS
from ..errors import NoMatchError
from ..files.text import abridged
from .group import Group, Skipped
from .names import ECHO_SUFFIXES, Name, group_by
from .query import Request
from .unscanned import Unscanned

log = logging.getLogger(__name__)

#: A message lists at most this many names, or of subjects and sessions without a scan, this many.
_LISTED, _NAMED = 5, 40


def _unused_contrasts(request: Request, images: Sequence[Name], groups: Sequence[Group]) -> str:
    """Describe unused T1w and FLAIR images, if any, with the flag that suits most sessions."""
    folders = group_by(lambda image: image.folders, (i for i in images if not i.is_echo))
    if request.contrasts or not folders:
        return ""
    sessions = {key: {image.contrast for image in own} for key, own in folders.items()}
    seen = [name for name in CONTRASTS if any(name in names for names in sessions.values())]
    mixes = [sessions[g.folders] | set(g.parts) for g in groups if g.folders in sessions]
    [(best, _)] = Counter(map(frozenset, mixes or sessions.values())).most_common(1)
    flag = " ".join(["--contrasts", *(name for name in CONTRASTS if name in best)])
    return f"{' and '.join(seen)} images, which are used only when named, as in `{flag}`"


def log_omissions(
    hidden: Collection[Name], spare: Collection[Name], skipped: Sequence[Skipped]
) -> None:
    """Log the ``hidden`` images, the ``spare`` numbered ones, and the scans that a filter skips."""
    if names := sorted(image.path.name for image in spare):
        log.warning("Passed over for the images with BIDS names: %s.", abridged(names, _LISTED))
    if names := sorted(image.path.name for image in hidden):
        log.info(".bidsignore hides %s.", abridged(names, _LISTED))
    for contrast in sorted({one.contrast for one in skipped}):
        log.warning(
            "Skipped, as the filter removes the %s image: %s. To use the other images without it, "
            "name them with --contrasts.",
            contrast,
            abridged(sorted(one.stem for one in skipped if one.contrast == contrast), _LISTED),
        )


def nothing_found(
    root: Path,
    request: Request,
    images: Sequence[Name],
    hidden: Collection[Name],
    unscanned: Sequence[Unscanned],
) -> NoMatchError:
    """Return the error for a search that found no scan, with the likely reasons."""
    asked = [*request.subjects, *request.sessions]
    scope = "" if request.contrasts else f" ({', '.join(ECHO_SUFFIXES)})"
    scope += f" for {', '.join(asked)}" if asked else ""
    if any(image.suffix in request.suffixes for image in hidden):
        scope += " outside .bidsignore"
    if any(request.queries.of(i.suffix) for i in images if i.suffix in request.suffixes):
        scope += " that passes the filter"
    if unused := _unused_contrasts(request, images, ()):
        scope += f"; it has {unused}"
    example = next((f" {one}" for one in unscanned if not one.intended and not unused), "")
    return NoMatchError(f"{root} has no {request.kind} scan{scope}.{example}")


def log_unscanned(request: Request, unscanned: Sequence[Unscanned]) -> None:
    """Name the subjects and sessions that have images but no scan, unless ``log_unused`` does."""
    unasked = [one for one in unscanned if one.name not in request.subjects]
    if names := [one.name for one in unasked if not one.intended]:
        message = "No %s scan was found for %s. --dry-run lists each, with its images."
        log.warning(message, request.kind, abridged(names, _NAMED))
    if names := [one.name for one in unasked if one.intended]:
        log.info("The filter or .bidsignore leaves no scan for %s.", abridged(names, _NAMED))


def log_unused(
    request: Request, images: Sequence[Name], groups: Sequence[Group], *, advise: bool
) -> None:
    """Warn of labels that were asked for in vain. ``advise`` also names unused contrasts."""
    found = {folder for group in groups for folder in group.folders}
    for folder in sorted({*request.subjects, *request.sessions} - found):
        log.warning("No %s scan was found for %s.", request.kind, folder)
    if advise and (unused := _unused_contrasts(request, images, groups)):
        log.info("The dataset also has %s.", unused)
    has_t1w = any(image.contrast == "T1w" and image.folders[0] in found for image in images)
    if advise and has_t1w and request.contrasts[:1] != ("T1w",):
        log.info(
            "note: These results will not lie on the T1w's grid, as sMRIPrep and fMRIPrep assume. "
            "For their --derivatives, write another folder with `--contrasts T1w`."
        )
