"""From the images that share a stem to the one or two that are segmented."""

from dataclasses import replace
from pathlib import Path

from ..engine.contrasts import PD, T2
from ..engine.findings import NOTE, Finding
from ..errors import InputError
from .names import SUFFIXES, Name
from .scan import Scan, Source
from .sidecars import Sidecars

#: Of a train of echoes, the one nearest this time, in seconds, serves as the T2 image...
_T2_ECHO_TIME = 0.1
#: ...or without times this one, as echoes are mostly 10 to 15 ms apart.
_T2_ECHO_NUMBER = 8


def uri(root: Path, image: Name) -> str:
    return f"bids:raw:{image.path.relative_to(root).as_posix()}"


def _echo_number(image: Name) -> int | None:
    label = image.label("echo") or ""
    return int(label) if label.isdecimal() else None


def _is_one_acquisition(images: list[Name]) -> bool:
    """A lone image, a PD and a T2, or numbered echoes in one form."""
    contrasts = [SUFFIXES[image.suffix] for image in images]
    if len(images) == 1 or contrasts in ([PD, T2], [T2, PD]):
        return True
    forms = {"weighted" if SUFFIXES[image.suffix] else image.suffix for image in images}
    numbers = {_echo_number(image) for image in images} - {None}
    return len(forms) == 1 and len(numbers) == len(images)


def _pick_two(train: list[Source]) -> Scan:
    """The first echo and a T2-weighted one."""
    times = {source.echo_times for source in train}
    if len(times) == len(train) and all(times):
        early, *later = sorted(train, key=lambda source: source.echo_times)
        late = min(later, key=lambda source: abs(source.echo_times[0] - _T2_ECHO_TIME))
        return Scan((early, late))
    early, late = train[0], train[:_T2_ECHO_NUMBER][-1]
    message = (
        f"The {len(train)} echoes lack distinct echo times, "
        f"so {early.path.name} and {late.path.name} were picked by their numbers."
    )
    return Scan((early, late), (Finding("echoes_by_number", NOTE, message),))


def pair(root: Path, images: list[Name], sidecars: Sidecars) -> Scan:
    """Make a scan of the images of one stem, or raise ``InputError``."""
    images = sorted(images, key=lambda image: (_echo_number(image) or 0, image.suffix, image.path))
    if not _is_one_acquisition(images):
        raise InputError(
            f"The pairing of {', '.join(image.path.name for image in images)} is ambiguous; "
            "choose among them with --bids-filter-file, or tell them apart with acq- or run-."
        )
    sources = [
        Source(image.path, uri(root, image), SUFFIXES[image.suffix], sidecars.echo_times(image))
        for image in images
    ]
    if len(sources) == 1 and images[0].label("echo") and sources[0].echo_times:
        # Some converters call every echo T2w, so its time says more than its suffix.
        return Scan((replace(sources[0], contrast=None),))
    return _pick_two(sources) if len(sources) > 2 else Scan(tuple(sources))
