"""The slice of each row of the table of lesions. Lesions share a slice where they can."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.tissues import LESION
from .outlines import outline
from .painter import Painter, data_uri

#: Once there are so many slices, a lesion that none of them runs through goes without.
_MOST = 48
#: A slice may lie this many mm from a lesion's centre, and its ring this many outside it.
_OFF_CENTRE, _CLEARANCE = 3.0, 4.0


def draw_lesion_slices(
    painter: Painter, channel: int, rows: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """Draw the ``Slices``, and list in ``Marks`` each row's slice and ring in pixels, or None."""
    slicer, plane = painter.slicer, painter.slicer.finest()
    reach = int(_OFF_CENTRE / slicer.spacing[plane.through])
    pixel = slicer.spacing[[plane.across, plane.up]]
    indices: list[int] = []
    marks: list[dict[str, Any] | None] = []
    for row in rows:
        centre, x, y = slicer.locate(row["Centre"], plane)
        inside = slicer.column(painter.labels, row["Centre"], plane) == LESION.label
        shared = (
            index
            for index in indices
            if abs(index - centre) <= reach
            and inside[min(index, centre) : max(index, centre) + 1].all()
        )
        index = min(shared, key=lambda index: abs(index - centre), default=centre)
        if index not in indices and len(indices) < _MOST:
            indices.append(index)
        radius = 10 * np.cbrt(row["Volume"] * 3 / (4 * np.pi)) + _CLEARANCE
        ring = np.round([x, y, *(radius / pixel)], 1).tolist()
        marks.append({"Slice": indices.index(index), "Ring": ring} if index in indices else None)
    slices = [
        {
            "Picture": data_uri(painter.echo(channel, plane, index)),
            "Outline": outline(slicer.cut(painter.labels, plane, index) == LESION.label),
        }
        for index in indices
    ]
    return {"Slices": slices, "Marks": marks}
