"""One picture of a scan that needs no page around it: slices, their labels, and a legend."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ...core.tissues import Tissue, colour_of
from ...engine.types import Volume
from . import palette
from .painter import Painter, coloured
from .slices import AXIAL, CORONAL, SAGITTAL, Plane

#: Each column's plane, and the share of the brain's volume before its slice.
_CUTS = ((AXIAL, 0.42), (AXIAL, 0.7), (CORONAL, 0.5), (SAGITTAL, 0.36))
_PIXELS_PER_MM = 1.25
_OPACITY = 0.5
#: The height of a line of text, in pixels.
_LINE = 24


def _column(painter: Painter, plane: Plane, share: float) -> tuple[Image.Image, Image.Image]:
    """Draw a slice in its true proportions, without and with its labels."""
    slicer = painter.slicer
    (index,) = slicer.places(plane, (share,))
    width, height = (max(1, round(mm * _PIXELS_PER_MM)) for mm in slicer.size_mm(plane))
    grey = painter.echo(0, plane, index).resize((width, height)).convert("RGBA")
    colours = (palette.label_table() * (1, 1, 1, _OPACITY)).astype(np.uint8)
    labels = coloured(slicer.cut(painter.labels, plane, index), colours).resize(grey.size)
    return grey, Image.alpha_composite(grey, labels.convert("RGBA"))


def draw_overview(
    volume: Volume, labels: NDArray[np.uint8], volumes: Mapping[Tissue, float]
) -> Image.Image:
    """Draw the first channel of a corrected volume above its labels, and the tissues' ml below."""
    painter = Painter(volume, labels, np.ones_like(volume.channels), ())
    columns = [_column(painter, plane, share) for plane, share in _CUTS]
    width, row = sum(grey.width for grey, _ in columns), max(grey.height for grey, _ in columns)
    picture = Image.new("RGB", (width, 2 * (row + _LINE)))
    draw, font, left = ImageDraw.Draw(picture), ImageFont.load_default(0.6 * _LINE), 0
    for (plane, _), (grey, overlaid) in zip(_CUTS, columns, strict=True):
        top = _LINE + (row - grey.height) // 2
        picture.paste(grey, (left, top))
        picture.paste(overlaid, (left, top + row))
        for letter, x in zip(plane.sides, (left + _LINE, left + grey.width - _LINE), strict=True):
            draw.text((x, _LINE / 2), letter, "white", font, "mm")
        left += grey.width
    legend = {volume.contrasts[0]: "white"}
    legend |= {f"{t.abbreviation} {ml:.1f} ml": colour_of(t.label) for t, ml in volumes.items()}
    for place, (text, colour) in enumerate(legend.items()):
        middle = (place + 0.5) * width / len(legend), picture.height - _LINE / 2
        draw.text(middle, text, colour, font, "mm")
    return picture
