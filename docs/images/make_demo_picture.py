"""Draw the README's picture from the results of ``make demo``.

Usage: python docs/images/make_demo_picture.py OUT_DIR
"""

import base64
import io
import json
import sys
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from mrfseg_bids.core.tissues import BRAIN, LESION
from mrfseg_bids.report.figures.palette import colour

PIXELS_PER_MM = 1.6
HEADING = 44
#: The axial slice that the report also uses for the bias correction.
AXIAL = 3


def decode(uri, plane, resampling=Image.Resampling.BICUBIC):
    image = Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2]))).convert("RGBA")
    return image.resize([round(mm * PIXELS_PER_MM) for mm in plane["Size"]], resampling)


def labelled(plane, index):
    tile = plane["Slices"][index]
    image = decode(tile["Echoes"][0], plane)
    overlay = decode(tile["Overlay"], plane, Image.Resampling.NEAREST)
    return Image.blend(image, Image.alpha_composite(image, overlay), 0.7)


def draw(figures):
    axial, _, sagittal = figures["Planes"]
    pd, t2 = (echo[0] for echo in figures["Correction"])
    panels = [
        ("PD", decode(pd["Before"], axial)),
        ("T2", decode(t2["Before"], axial)),
        ("Bias field", decode(pd["Field"], axial)),
        ("Tissues", labelled(axial, AXIAL)),
        ("", labelled(sagittal, 2)),
    ]
    height = max(panel.height for _, panel in panels)
    picture = Image.new("RGB", (sum(panel.width for _, panel in panels), HEADING + height))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(24)
    left = 0
    for title, panel in panels:
        picture.paste(panel, (left, HEADING + (height - panel.height) // 2))
        pen.text((left + panel.width / 2, 28), title, "white", font, "mm")
        left += panel.width
    for number, tissue in enumerate((*BRAIN, LESION)):
        x = left - panels[-1][1].width - 64 + 88 * number
        pen.rectangle((x, 19, x + 18, 37), colour(tissue.label))
        name = tissue.name if tissue == LESION else tissue.abbreviation
        pen.text((x + 26, 28), name, "white", font, "lm")
    return picture


if __name__ == "__main__":
    source = min(Path(sys.argv[1]).glob("sub-*/figures/*_figures.json"))
    target = Path(__file__).with_name("demo.jpg")
    draw(json.loads(source.read_text())).save(target, quality=85, subsampling=0, optimize=True)
    print(target)
