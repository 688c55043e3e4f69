"""From the images of one acquisition to the one or two that are segmented."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

from ..core.contrasts import ECHOES, PD, T2
from ..core.findings import NOTE, Finding
from ..errors import InputError
from .acquisitions import Acquisition
from .names import Name
from .numbered import refuse_repeats
from .scan import Scan, Source
from .sidecars import Sidecars

#: How the URI of a file in the raw dataset begins.
RAW_URI = "bids:raw:"
#: Of a train of echoes, the one nearest this time, in seconds, serves as the T2 image...
_T2_ECHO_TIME = 0.1
#: ...or without times this one, as echoes are mostly 10 to 15 ms apart.
_T2_ECHO_NUMBER = 8


def uri(root: Path, image: Name) -> str:
    """Return the BIDS URI by which outputs name an image of the raw dataset at ``root``."""
    return f"{RAW_URI}{image.path.relative_to(root).as_posix()}"


def _source(root: Path, image: Name, sidecars: Sidecars) -> Source:
    times, described = sidecars.echo_times(image), (sidecars.scanner(image), sidecars.agent(image))
    return Source(image.path, uri(root, image), image.contrast, times, image.volumes, *described)


def _without_copies(images: Sequence[Name]) -> tuple[list[Name], tuple[Finding, ...]]:
    """Leave out an image with ``desc`` that lies beside its original."""
    plain = {(image.suffix, image.pairs) for image in images if image.label("desc") is None}
    copies = [
        image
        for image in images
        if (desc := image.label("desc")) is not None
        and (image.suffix, tuple(p for p in image.pairs if p != f"desc-{desc}")) in plain
    ]
    messages = (f"{copy.path.name} is passed over for the image without desc-." for copy in copies)
    findings = tuple(Finding("image_chosen", NOTE, message) for message in messages)
    return [image for image in images if image not in copies], findings


def _is_one_acquisition(images: list[Name]) -> bool:
    """Accept a lone image, a PD and a T2, numbered echoes in one form, or a T1w's with a blend."""
    if len(images) == 1 or [image.contrast for image in images] in ([PD, T2], [T2, PD]):
        return True
    forms = {"weighted" if image.contrast else image.suffix for image in images}
    numbers = {image.number("echo") for image in images}
    is_numbered = None not in numbers or not images[0].is_echo
    return len(forms) == 1 and len(numbers) == len(images) and is_numbered


def _by_time(train: Sequence[Source]) -> list[Source]:
    """Sort echoes from early to late, or return [] unless each has a time of its own."""
    times = {source.echo_times for source in train}
    is_timed = len(times) == len(train) and all(times)
    return sorted(train, key=lambda source: source.echo_times) if is_timed else []


def _pick_two(train: list[Source]) -> Scan:
    """Pick the first echo of a train, and a T2-weighted one."""
    if timed := _by_time(train):
        late = min(timed[1:], key=lambda source: abs(source.echo_times[0] - _T2_ECHO_TIME))
        return Scan((timed[0], late))
    early, late = train[0], train[:_T2_ECHO_NUMBER][-1]
    message = (
        f"The {len(train)} echoes lack distinct echo times, "
        f"so {early.path.name} and {late.path.name} were picked by their numbers."
    )
    return Scan((early, late), (Finding("echoes_by_number", NOTE, message),))


def _pick_one(images: list[Name], train: list[Source]) -> Scan:
    """Pick, of a multi-echo T1w or FLAIR, the unnumbered blend of the echoes, or else the first."""
    timed = _by_time(train) if images[0].label("echo") else []
    source = (timed or train)[0]
    message = f"Of the {len(train)} images of one {source.contrast}, {source.path.name} is used."
    return Scan((source,), (Finding("image_chosen", NOTE, message),))


def _pick_echo(contrast: str, echoes: tuple[Source, ...]) -> tuple[Source, ...]:
    """Pick the echo of a contrast, or keep both if it takes their voxels to tell them apart."""
    timed = _by_time(echoes)
    claims = [source.contrast for source in timed or echoes]
    if timed and claims != [T2, PD]:
        return (replace(timed[ECHOES.index(contrast)], contrast=contrast),)
    if not timed and set(claims) == set(ECHOES):
        return (echoes[claims.index(contrast)],)
    return echoes


def _select_sources(images: list[Name], sources: list[Source], wanted: Sequence[str]) -> Scan:
    if len(sources) == 1:
        # Some converters call every echo T2w, so its time says more than its suffix.
        is_open = images[0].is_echo and images[0].label("echo") and sources[0].echo_times
        return Scan((replace(sources[0], contrast=None) if is_open else sources[0],))
    if not images[0].is_echo:
        return _pick_one(images, sources)
    scan = _pick_two(sources) if len(sources) > 2 else Scan(tuple(sources))
    return replace(scan, sources=_pick_echo(wanted[0], scan.sources)) if len(wanted) == 1 else scan


def pair(root: Path, images: Sequence[Name], wanted: Sequence[str], sidecars: Sidecars) -> Scan:
    """Make a scan of an acquisition's ``wanted`` contrasts, or raise ``InputError``."""
    images, findings = _without_copies(images)
    images.sort(key=lambda image: (image.number("echo") or 0, image.suffix, image.path))
    if not _is_one_acquisition(images):
        raise InputError(
            f"The pairing of {', '.join(image.path.name for image in images)} is ambiguous; "
            "choose among them with --bids-filter-file, list the spare ones in .bidsignore, "
            "or tell them apart with acq- or run-."
        )
    sources = [_source(root, image, sidecars) for image in images]
    refuse_repeats(images, sources)
    scan = _select_sources(images, sources, wanted)
    return replace(scan, findings=findings + scan.findings)


def check_separable(scans: Mapping[Acquisition, Scan]) -> None:
    """Refuse to join a lone echo to one that only its voxels can part from its partner."""
    echoes = [one for one in scans if one.name.is_echo]
    for one, other in permutations(echoes, 2):
        if len(one.holds) > 1 and (len(one.images) == 1 or len(scans[one].sources) > 1):
            raise InputError(
                f"{other} is a lone echo, and neither of the two in {one} can be taken by itself "
                "to join it; leave the lone one out with --bids-filter-file or .bidsignore, or "
                f"store the two as _{PD} and _{T2}."
            )
