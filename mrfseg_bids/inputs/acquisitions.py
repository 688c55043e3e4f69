"""The images that were acquired together: the echoes of one stem, or a T1w or a FLAIR."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..core.contrasts import ECHOES, PD, T2
from ..errors import InputError
from .names import Name
from .sidecars import Sidecars

#: A spin echo later than this, in seconds, is T2-weighted.
T2_FROM = 0.05


@dataclass(frozen=True, eq=False)
class Acquisition:
    """``images`` are those in use, and ``holds`` are their contrasts.

    ``removed`` are the contrasts that it has lost to the filter, and ``ignored`` to
    ``.bidsignore``. ``name`` is that of any of its images, in use or not.
    """

    name: Name
    images: tuple[Name, ...]
    holds: frozenset[str]
    removed: frozenset[str]
    ignored: frozenset[str]

    def __str__(self) -> str:
        return " + ".join(image.path.name for image in self.images)


def _claim(image: Name, sidecars: Sidecars) -> tuple[str, ...]:
    """Some converters call every echo T2w, so a numbered echo's time says more than its suffix."""
    if not image.is_echo or image.label("echo") is None:
        return (image.contrast,) if image.contrast else ECHOES
    with suppress(InputError):  # a broken sidecar fails its own scan, later
        if times := sidecars.echo_times(image):
            return tuple(PD if time < T2_FROM else T2 for time in times)
    return (image.contrast or (PD if image.number("echo") == 1 else T2),)


def _contrasts(images: Sequence[Name], sidecars: Sidecars) -> frozenset[str]:
    """What the images of one acquisition hold, by their names and echo times."""
    numbers = {image.number("echo") for image in images if image.is_echo} - {None}
    if len(numbers) > 1 or {image.contrast for image in images} >= set(ECHOES):
        return frozenset(ECHOES)
    return frozenset(name for image in images for name in _claim(image, sidecars))


def gather(
    images: Iterable[Name], passed: Collection[Name], hidden: Collection[Name], sidecars: Sidecars
) -> list[Acquisition]:
    """Sort images into acquisitions. Those in use have ``passed`` the filter."""
    together = defaultdict(list)
    for image in images:
        together[image.stem, "" if image.is_echo else image.suffix].append(image)
    found = []
    for _, members in sorted(together.items()):
        visible = [image for image in members if image not in hidden]
        used = [image for image in visible if image in passed]
        whole, seen, holds = (_contrasts(some, sidecars) for some in (members, visible, used))
        found.append(Acquisition(members[0], tuple(used), holds, seen - holds, whole - seen))
    return _without_stand_ins(found)


def _without_stand_ins(found: list[Acquisition]) -> list[Acquisition]:
    """An image such as UNIT1 serves only a session that uses none under the contrast's name."""
    named = {(one.name.folders, one.name.suffix) for one in found if one.images}
    return [
        one
        for one in found
        if one.name.is_echo
        or one.name.suffix == one.name.contrast
        or (one.name.folders, one.name.contrast) not in named
    ]
