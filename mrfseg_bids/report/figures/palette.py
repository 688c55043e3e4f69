"""Colours, from Okabe and Ito's set, which readers with any colour blindness can tell apart."""

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from ...core.region_table import REGIONS
from ...core.tissues import BG, NB, colour_of

#: The bias field's scale, from weak through 1 to strong.
FIELD = ("#053b66", "#56a0d3", "#f7f7f7", "#f0a040", "#8a3a00")
#: The frequency of lesions, from rare to common. It brightens all the way.
FREQUENCY = ("#0072b2", "#009e73", "#f0e442")
#: Tissue that was lost between two visits, and that was gained; each in so many strengths.
LOST, GAINED, CHANGE_STEPS = "#e69f00", "#56b4e9", 16


def colour(label: int) -> str | None:
    """Return a label's colour, or None outside the brain, which leaves the brain's edge clear."""
    return None if label in (BG.label, NB.label) else colour_of(label)


def label_table() -> NDArray[np.uint8]:
    """Return the colours (256, RGBA) of the labels."""
    colours = [colour(label) or "#00000000" for label in range(256)]
    table = {name: ImageColor.getcolor(name, "RGBA") for name in set(colours)}
    return np.array([table[name] for name in colours], dtype=np.uint8)


def region_table() -> NDArray[np.uint8]:
    """Return the colours (256, RGBA) of the regions: FreeSurfer's, which their readers know."""
    table = np.zeros((256, 4), np.uint8)
    for region in REGIONS:
        table[region.code] = (*region.rgb, 255)
    return table


def change_table() -> NDArray[np.uint8]:
    """Return RGBA for the strengths of a loss, from clear to opaque, and then for a gain's."""
    alphas = np.linspace(0, 255, CHANGE_STEPS)
    colours = map(ImageColor.getrgb, (LOST, GAINED))
    return np.array([(*rgb, alpha) for rgb in colours for alpha in alphas], dtype=np.uint8)


def gradient(colours: tuple[str, ...]) -> NDArray[np.uint8]:
    """Return RGB for 256 even steps through some colours."""
    stops = np.array([ImageColor.getrgb(name) for name in colours])
    places = np.linspace(0, 255, len(stops))
    return np.array([np.interp(range(256), places, part) for part in stops.T]).T.astype(np.uint8)


def frequency_table(faint: float) -> NDArray[np.uint8]:
    """Return RGBA for 256 steps along ``FREQUENCY``, which fade out below the share ``faint``."""
    alphas = np.interp(range(256), (0, 255 * faint), (0, 255)).astype(np.uint8)
    return np.column_stack([gradient(FREQUENCY), alphas])
