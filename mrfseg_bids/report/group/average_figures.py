"""Axial slices of the group's maps, for its report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from ...core.tissues import GM, LESION
from ...quality.wording import count
from ..figures import palette
from ..figures.painter import as_bytes, coloured, data_uri
from ..figures.slices import AXIAL, Slicer, filled_up
from .averages import Average

#: The shares of the GM that lie below the slices.
_SHARES = (0.08, 0.25, 0.42, 0.6, 0.76, 0.92)
#: The least mean GM that counts as brain, and the share of the top frequency at which colour fades.
_BRAIN, _FAINT = 0.2, 0.04


def _basis(average: Average) -> str:
    words = f"{count(len(average.scans), 'scan')} of {count(average.subjects, 'subject')}"
    cut = sum(scan.partial for scan in average.scans)
    return f"{words}; {cut:,} with a cut brain, counted only where in view" if cut else words


def draw_averages(averages: Sequence[Average]) -> list[dict[str, Any]]:
    """Draw a row of slices for each map. Lesions lie over the mean GM, where they are commonest."""
    if not averages or averages[0].tissue != GM:
        return []
    gm = averages[0]
    slicer = Slicer((gm.values > _BRAIN).astype(np.uint8) * np.uint8(GM.label), gm.grid.affine)
    rows = []
    for average in averages:
        places, top = slicer.places(AXIAL, _SHARES), 1.0
        if overlaid := average.tissue == LESION:
            top = float(average.values.max())
            common = (average.values > top / 4).astype(np.uint8)
            places = filled_up(slicer.richest(common, 1, AXIAL, len(places) - 2), places)
        slices = []
        for index in places:
            grey = as_bytes(slicer.cut(gm.values, AXIAL, index), 0, 2 if overlaid else 1)
            pictures = [data_uri(Image.fromarray(grey))]
            if overlaid:
                codes = as_bytes(slicer.cut(average.values, AXIAL, index), 0, top)
                pictures.append(data_uri(coloured(codes, palette.frequency_table(_FAINT)), "png"))
            slices.append({"z": slicer.position(AXIAL, index), "pictures": pictures})
        rows.append(
            {
                "title": "Lesion frequency" if overlaid else "Mean GM",
                "basis": _basis(average),
                "link": "/".join(average.path.parts[-3:]),
                "size": slicer.size_mm(AXIAL),
                "slices": slices,
                "top": top,
                "colours": palette.FREQUENCY if overlaid else ("#000000", "#ffffff"),
            }
        )
    return rows
