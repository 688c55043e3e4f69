"""Decide what a series becomes: leave out all that is no original anatomical image of a head."""

import math
import re
from dataclasses import replace

from ..core.contrasts import ECHOES, T2
from .archive import NO_GEOMETRY, DamageError
from .people import words_of
from .series import Fields, Series
from .stacks import Stack, number_in
from .vocabulary import (
    NO_AGENT,
    description,
    has_any,
    names_agent,
    names_elsewhere,
    names_head,
    text_of,
)
from .weighting import Unfit, codes, name_contrasts, nearest_t2

#: A stack with fewer slices is a scout.
_FEWEST_SLICES = 8
#: Sagittal or coronal slices that span fewer mm are of the spine, or of a detail such as the sella.
_THINNEST_SLAB = 70
#: What an image is if its ``ImageType`` has one of these codes.
_TYPES = {
    "a scout": "LOCALIZER SCOUT SURVEY",
    "diffusion": "DIFFUSION ADC TRACEW EADC FA",
    "fMRI or perfusion": "MOSAIC FMRI PERFUSION ASL",
    "a screenshot": "SCREEN",
    "a reformat": "MPR REFORMATTED REFORMAT MIP MNIP MINIP PROJECTION PJN COLLAPSE RESAMPLED",
    "a calculated image": "MAP SUB SUBTRACTION COMBINED COMPOSED FAT FIELDMAP",
    "an angiogram": "ANGIO TOF",
    "a phase image, or another that is no magnitude": "P PHASE R REAL I IMAGINARY",
}
_NO_AGENT = f"{NO_AGENT} n na none nein kein keine nil nativ native"
#: Echo times that differ by fewer ms are those of one echo.
_SAME_ECHO_MS = 2
#: So many files cannot be one anatomical image, nor the echoes of one.
_MOST_IMAGES = 4000


def _refuse_elsewhere(fields: Fields) -> None:
    """Raise ``Unfit`` if the most specific field that names a part of the body names another."""
    for text in (description(fields), text_of(fields, "BodyPartExamined", "BodyPart")):
        if names_elsewhere(text):
            raise Unfit("another part of the body")
        if names_head(text):
            return
    if names_elsewhere(text_of(fields, "StudyDescription", "ReceiveCoilName")):
        raise Unfit("in doubt: its study or its coil names another part of the body")


def _refuse_by_kind(fields: Fields) -> None:
    if fields.get("Modality", "MR") != "MR":
        raise Unfit("not MR")
    if "EP" in codes(fields, "ScanningSequence"):
        raise Unfit("echo-planar: diffusion, fMRI or perfusion")
    if number_in(fields, "DiffusionBValue"):
        raise Unfit("diffusion")
    _refuse_elsewhere(fields)


def refuse_unconverted(series: Series, images: int) -> None:
    """Raise ``Unfit`` for what shows without converting a series of so many images."""
    if series.refusal:
        raise Unfit(series.refusal)
    if not series.is_converted:
        _refuse_by_kind(series.fields)
        if images < _FEWEST_SLICES:
            raise Unfit(f"a scout, or a fragment: it has fewer than {_FEWEST_SLICES} images")
        if images > _MOST_IMAGES:
            raise Unfit("a time series")


def _kind(stack: Stack) -> str:
    """Say what a stack is by its type, unless it is a plain magnitude image."""
    types = codes(stack.fields, "ImageType")
    if stack.fields.get("ComplexImageComponent") in ("ph", "real", "imaginary"):
        types.add("PHASE")
    if "ORIGINAL" in types and {"M", "MAGNITUDE"} & types:
        types.discard("MPR")  # Siemens may call its MPRAGE so
    return next((kind for kind, some in _TYPES.items() if types & set(some.split())), "")


def _flaw(stack: Stack) -> str:
    return _kind(stack) or "a scout" * (stack.slices < _FEWEST_SLICES)


def _magnitudes(stacks: list[Stack]) -> list[Stack]:
    """Return the stacks without a flaw, the earliest echo first."""
    return sorted((s for s in stacks if not _flaw(s)), key=lambda stack: stack.echo_time)


def choose(stacks: list[Stack]) -> tuple[dict[str, Stack], str]:
    """Return the stacks to import by contrast, and the reason, or raise ``Unfit``."""
    _refuse_by_kind(stacks[0].fields)
    if not (usable := _magnitudes(stacks)):
        raise Unfit(_flaw(max(stacks, key=lambda stack: stack.slices)))
    first = usable[0]
    if len({stack.plane for stack in usable}) > 1:
        raise Unfit("a scout")
    if first.volumes > 1:
        raise Unfit(f"in doubt: {first.volumes} volumes have one echo time")
    if len({stack.echo_time for stack in usable}) < len(usable):
        raise Unfit("in doubt: it has several stacks with one echo time")
    chosen, reason = name_contrasts(usable)
    types = codes(first.fields, "ImageType")
    is_corrected = "PRIMARY" in types and types & {"DIS2D", "DIS3D", "UNI", "MEAN"}
    if "DERIVED" in types and not is_corrected and len(chosen) == 1:
        raise Unfit(f"in doubt: it is like a {next(iter(chosen))}, but derived from other images")
    if first.plane in ("sag", "cor") and first.coverage < _THINNEST_SLAB:
        raise Unfit(f"in doubt: a slab of {first.coverage:.0f} mm, as of the spine or the sella")
    return chosen, reason


def obey(stacks: list[Stack], contrasts: tuple[str, ...]) -> dict[str, Stack]:
    """Return the stacks for the contrasts that a user asks for, or raise ``DamageError``."""
    usable = _magnitudes(stacks) or sorted(stacks, key=lambda stack: stack.echo_time)
    largest = max(math.prod(stack.image.shape[:3]) for stack in usable)
    usable = [stack for stack in usable if 2 * math.prod(stack.image.shape[:3]) > largest]
    if (volumes := usable[0].volumes) > 1:
        if (volumes, contrasts) != (len(ECHOES), ECHOES):
            raise DamageError(f"it has {volumes} volumes, and cannot be {'+'.join(contrasts)}")
        fields = {key: value for key, value in usable[0].fields.items() if key != "EchoTime"}
        usable = [replace(usable[0], fields=fields, volume=n) for n in range(volumes)]
    if len(usable) < len(contrasts):
        raise DamageError("it has only one echo")
    return {name: nearest_t2(usable) if name == T2 else usable[0] for name in contrasts}


def check_whole(chosen: dict[str, Stack], stacks: list[Stack], *, is_edited: bool) -> None:
    """Raise ``DamageError`` if a chosen stack has no geometry, or is a part of one in ``stacks``.

    Raise it also if the echoes do not cover the same, unless the user has asked for them.
    """
    for one in chosen.values():
        if not one.has_geometry:
            raise DamageError(NO_GEOMETRY)
        for other in (stack for stack in stacks if one.is_parallel_to(stack) and not _kind(stack)):
            if one.covers_the_same(other):
                continue
            if abs(one.echo_time - other.echo_time) < _SAME_ECHO_MS:
                raise DamageError("its slices fall apart into stacks that dcm2niix does not join")
            if not is_edited:
                counts = f"{one.slices} and {other.slices}"
                raise DamageError(f"slices are missing: its echoes have {counts}, and not the same")


def has_agent(fields: Fields) -> bool:
    """Tell whether a contrast agent was given, by the headers or else by the description."""
    named = words_of(text_of(fields, "ContrastBolusAgent", "ContrastBolusIngredient"))
    if named and not (has_any(named[0], _NO_AGENT) or set("".join(named)) <= set("0ml")):
        return True
    volume = text_of(fields, "ContrastBolusVolume")
    return (not named and bool(re.search("[1-9]", volume))) or names_agent(description(fields))
