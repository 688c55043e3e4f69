"""The images that were acquired together: the echoes of one stem, or a T1w or a FLAIR."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..core.contrasts import ECHOES, PD, T2
from ..errors import InputError
from .names import Name, group_by
from .sidecars import Sidecars

#: A spin echo later than this, in seconds, is T2-weighted.
T2_FROM = 0.05


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The ``images`` in use of one acquisition, and the contrasts that it ``holds`` in them.

    ``removed`` are the contrasts that it has lost to the filter, and ``ignored`` to
    ``.bidsignore``. ``name`` is the name of any of its images, in use or not.
    """

    name: Name
    images: tuple[Name, ...]
    holds: frozenset[str]
    removed: frozenset[str]
    ignored: frozenset[str]

    def __str__(self) -> str:
        return " + ".join(image.path.name for image in self.images)


def _claimed_contrasts(image: Name, sidecars: Sidecars) -> tuple[str, ...]:
    """Return the contrasts that one image holds, by its suffix or its echo times."""
    if not image.is_echo or image.label("echo") is None:
        return (image.contrast,) if image.contrast else ECHOES
    # Some converters call every echo T2w, so a numbered echo's time says more than its suffix.
    with suppress(InputError):  # a broken sidecar fails its own scan, later
        if times := sidecars.echo_times(image):
            return tuple(PD if time < T2_FROM else T2 for time in times)
    return (image.contrast or (PD if image.number("echo") == 1 else T2),)


def _contrasts(images: Sequence[Name], sidecars: Sidecars) -> frozenset[str]:
    """Return the contrasts that the images of one acquisition hold together."""
    numbers = {image.number("echo") for image in images if image.is_echo} - {None}
    if len(numbers) > 1 or {image.contrast for image in images} >= set(ECHOES):
        return frozenset(ECHOES)
    return frozenset(name for image in images for name in _claimed_contrasts(image, sidecars))


def group_acquisitions(
    images: Iterable[Name], passed: Collection[Name], hidden: Collection[Name], sidecars: Sidecars
) -> list[Acquisition]:
    """Sort images into acquisitions, which use those that ``passed`` and are not ``hidden``."""
    together = group_by(lambda image: image.acquisition, images)
    found = []
    for _, members in sorted(together.items()):
        visible = [image for image in members if image not in hidden]
        used = [image for image in visible if image in passed]
        whole, seen, holds = (_contrasts(some, sidecars) for some in (members, visible, used))
        found.append(Acquisition(members[0], tuple(used), holds, seen - holds, whole - seen))
    return _without_spare_aliases(found)


def _without_spare_aliases(found: list[Acquisition]) -> list[Acquisition]:
    """Drop an alias such as UNIT1 where its session uses an image under the contrast's own name."""
    named = {(one.name.folders, one.name.suffix) for one in found if one.images}
    return [
        one
        for one in found
        if one.name.is_echo
        or one.name.suffix == one.name.contrast
        or (one.name.folders, one.name.contrast) not in named
    ]
