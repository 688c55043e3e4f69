"""A scan's strip for the gallery: a row of square tiles, chosen from pictures that are drawn."""

from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from ...core.contrasts import best_for_lesions
from ..pages import render

#: The gallery folds a strip in the middle to enlarge it, so this is even.
TILES = 6
#: Each plane's number, and how far along its slices to take one. The last two are spare: they
#: yield to the regions, the lesions and an unexplained region.
_CHOICES = ((0, 0.2), (0, 0.6), (1, 0.4), (2, 0.6), (0, 1.0), (1, 0.8))
_SPARE = 2


class _Slice(msgspec.Struct, rename="pascal"):
    echoes: Annotated[list[str], Meta(min_length=1)]
    overlay: str = ""
    outline: str = ""


class _Plane(msgspec.Struct, rename="pascal"):
    sides: str
    size: tuple[float, float]
    slices: Annotated[list[_Slice], Meta(min_length=1)]
    pixels: tuple[int, int] = (1, 1)


class Figures(msgspec.Struct, rename="pascal"):
    """That part of what ``draw_figures`` returns, in any release, from which a strip is made."""

    contrasts: list[str]
    planes: Annotated[list[_Plane], Meta(min_length=3)]
    lesions: list[_Plane] | None = None
    regions: list[_Plane] | None = None
    unexplained: list[_Plane] | None = None


class _Tile(NamedTuple):
    plane: _Plane
    slice: _Slice
    channel: int
    caption: str = ""


def _along(plane: _Plane, share: float) -> _Slice:
    return plane.slices[round(share * (len(plane.slices) - 1))]


def shown_contrast(contrasts: list[str]) -> str:
    """Pick the channel on which tissues are judged best."""
    return next((name for name in ("T1w", "T2w") if name in contrasts), contrasts[0])


def draw_strip(figures: Figures, key: str) -> str:
    """Return a strip as SVG, with ``key`` in its first line. #plain in its address hides overlays.

    The pictures are copied as they are encoded, which is quick and loses nothing.
    """
    names = figures.contrasts
    usual, bright = names.index(shown_contrast(names)), names.index(best_for_lesions(names))
    tiles = [_Tile(figures.planes[n], _along(figures.planes[n], at), usual) for n, at in _CHOICES]
    special = []
    if figures.unexplained:
        plane = figures.unexplained[0]
        special.append(_Tile(plane, plane.slices[0], bright, "unexplained"))
    if figures.lesions:
        plane = figures.lesions[0]
        richest = max(plane.slices, key=lambda one: len(one.outline))
        special.append(_Tile(plane, richest, bright, "lesions"))
    if figures.regions:
        special.append(_Tile(figures.regions[0], _along(figures.regions[0], 0.6), usual, "regions"))
    special = special[:_SPARE]
    tiles = tiles[: TILES - len(special)] + special
    return render("strip.svg", key=key, tiles=tiles, names=names)
