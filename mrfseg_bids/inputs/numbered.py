"""Images that a converter has numbered after the suffix, as in ``_PDT21`` and ``_T2w_e2``.

dcm2niix's ``_e2`` is an echo. heudiconv's bare number only counts the files that one series gave,
which may as well be repeats.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from ..core.contrasts import ECHOES
from ..errors import InputError
from .acquisitions import T2_FROM
from .names import Name, group_by
from .scan import Source


def _are_complete(images: Sequence[Name]) -> bool:
    """Tell whether some images of one acquisition lack no echo, by their names."""
    if len(images) == 1:
        return not images[0].is_echo or bool(images[0].volumes and not images[0].label("echo"))
    return bool(images)


def settle_numbered(images: Sequence[Name], hidden: Collection[Name]) -> tuple[list[Name], ...]:
    """Return the images to use, and the numbered ones that give way to images with BIDS names.

    dcm2niix may leave its first echo without an ending. Beside ``_e2``, that one gets its number.
    """
    kept, spare = [], []
    for members in group_by(lambda image: image.acquisition, images).values():
        plain = [image for image in members if not image.ending and image not in hidden]
        numbered = [image for image in members if image.ending]
        is_twofold = _are_complete(plain) or bool(plain and _are_complete(numbered))
        for image in members:
            namesakes = [one for one in members if one.is_namesake(image)]
            numbers = {
                one.number("echo") or 0 for one in namesakes if one.ending and not one.is_counted
            }
            has_first = len(plain) == 1 and plain[0] in namesakes and min(numbers, default=0) == 2
            if has_first and image.is_echo and not image.is_counted:
                kept.append(image if image.ending else replace(image, ending="_e1"))
            elif image.ending and (is_twofold or set(plain).intersection(namesakes)):
                spare.append(image)
            else:
                kept.append(image)
    return kept, spare


def refuse_repeats(images: Sequence[Name], sources: Sequence[Source]) -> None:
    """Raise ``InputError`` if echoes that are only counted could be repeats of one contrast.

    Two without times may pass, since they are paired only if their voxels show a PD and a T2.
    """
    if len(images) < 2 or not any(image.is_counted and image.is_echo for image in images):
        return
    if len(images) == 2 and {image.contrast for image in images} == set(ECHOES):
        return
    times = {source.echo_times[0] for source in sources if source.echo_times}
    if len(times) == len(images):
        are_echoes = min(times) < T2_FROM <= max(times)
    else:  # one time for both halves of a PDT2 is the series', and says nothing of either
        is_one_time = all(source.echo_times for source in sources)
        are_echoes = len(images) == 2 and not (is_one_time and images[0].contrast)
    if not are_echoes:
        raise InputError(
            f"{', '.join(image.path.name for image in images)} may be repeats: neither their names "
            "nor their EchoTime show the echoes of one PD/T2 scan. Tell repeats apart with run-, "
            "and echoes with echo-, or list the spare ones in .bidsignore."
        )
