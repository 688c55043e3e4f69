"""A scan's pictures, drawn from the arrays once and kept as a small JSON file for the reports."""

import base64
import io
from typing import Any

import numpy as np
from nibabel.affines import obliquity
from numpy.typing import NDArray
from PIL import Image

from ..engine.tissues import BG
from ..engine.types import Volume
from ..quality.sampling import at, brain_points
from . import palette
from .slices import AXIAL, CORONAL, PLANES, SAGITTAL, Plane, Slicer

FORMAT_VERSION = 1

#: Shares of the brain's volume before each slice. One sagittal slice runs beside the midline.
_SHARES = {
    AXIAL: (0.05, 0.2, 0.42, 0.6, 0.78, 0.94),
    CORONAL: (0.07, 0.24, 0.43, 0.6, 0.77, 0.93),
    SAGITTAL: (0.05, 0.2, 0.36, 0.53, 0.75, 0.92),
}
#: A picture's most pixels a side, and its most bytes. They keep a scan's report under 3 MB.
_LARGEST, _LARGEST_BYTES = 320, 32_000
_BINS = 96


def draw_figures(
    volume: Volume, labels: NDArray[np.uint8], gain: NDArray[np.float32]
) -> dict[str, Any]:
    """Slices, the correction and the histogram, ready for JSON. Pictures are data URIs."""
    painter = Painter(volume, labels, gain)
    return {
        "FormatVersion": FORMAT_VERSION,
        "Contrasts": list(volume.contrasts),
        "Tilt": round(float(np.degrees(obliquity(volume.affine).max()))),
        "Planes": [_plane(painter, plane) for plane in PLANES],
        "FieldLimit": painter.field_limit,
        "Correction": [_correction(painter, echo) for echo in range(len(volume.contrasts))],
        "Histogram": _histogram(painter.sample),
    }


class Painter:
    """Paints slices of one scan, in windows taken from a sample of its brain."""

    def __init__(self, volume: Volume, labels: NDArray[np.uint8], gain: NDArray[np.float32]):
        self._channels, self._labels, self._gain = volume.channels, labels, gain
        self.slicer = Slicer(labels, volume.affine)
        points = brain_points(labels, volume.spacing)
        if not points.size:  # no brain was found: show what there is
            points = brain_points(np.ones_like(labels), volume.spacing)
        field = at(gain, points)
        self.sample = at(volume.channels, points) / field
        self._level = np.median(field, axis=1)
        spread = np.percentile(np.abs(np.log(field / self._level[:, None])), 99.5)
        self.field_limit = max(1.1, float(np.ceil(np.exp(spread) * 20) / 20))
        self._dark, self._middle, self._bright = np.percentile(self.sample, [2, 50, 99], axis=1)
        self._label_colours, self._field_colours = palette.label_table(), palette.field_table()

    def echo(
        self, echo: int, plane: Plane, index: int, *, corrected: bool = True, narrow: bool = False
    ) -> Image.Image:
        """An echo in grey. The narrow window spans just the brain, so that shading shows."""
        values = self.slicer.cut(self._channels[echo], plane, index)
        gain = self.slicer.cut(self._gain[echo], plane, index) if corrected else self._level[echo]
        low = (0.7 if narrow else 0.3) * self._dark[echo]
        high, middle = 1.08 * self._bright[echo], self._middle[echo]
        high = min(high, 2.2 * middle) if narrow else max(high, 1.5 * middle)
        return Image.fromarray(_bytes(values / gain, low, high))

    def overlay(self, plane: Plane, index: int) -> Image.Image:
        """The labels in colour, transparent outside the brain."""
        image = Image.fromarray(self.slicer.cut(self._labels, plane, index))
        image.putpalette(self._label_colours.tobytes(), "RGBA")
        return image

    def field(self, echo: int, plane: Plane, index: int) -> Image.Image:
        """The field inside the head, on a logarithmic scale around its median."""
        values = np.log(self.slicer.cut(self._gain[echo], plane, index) / self._level[echo])
        limit = np.log(self.field_limit)
        colours = self._field_colours[_bytes(values, -limit, limit)]
        head = self.slicer.cut(self._labels, plane, index) != BG.label
        colours[~(_filled(head) & _filled(head.T).T)] = 0
        return Image.fromarray(colours)


def _filled(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Each row from its first pixel to its last, which closes the gap of the dark skull."""
    after_first, before_last = (np.logical_or.accumulate(m, 1) for m in (mask, mask[:, ::-1]))
    return after_first & before_last[:, ::-1]


def _bytes(values: NDArray, low: float, high: float) -> NDArray[np.uint8]:
    return np.clip((values - low) / ((high - low) or 1.0) * 255, 0, 255).astype(np.uint8)


def _uri(image: Image.Image, kind: str = "jpeg") -> str:
    """The page sets the proportions. Pillow resizes a palette image without mixing labels."""
    image = image.resize((min(image.width, _LARGEST), min(image.height, _LARGEST)))
    for quality in (88, 70, 50) if kind == "jpeg" else (None,):
        buffer = io.BytesIO()
        image.save(buffer, kind, quality=quality, compress_level=3)
        if buffer.tell() <= _LARGEST_BYTES:
            break
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _frame(painter: Painter, plane: Plane) -> dict[str, Any]:
    return {"Name": plane.name, "Sides": plane.sides, "Size": painter.slicer.size_mm(plane)}


def _plane(painter: Painter, plane: Plane) -> dict[str, Any]:
    slices = [
        {
            "Echoes": [_uri(painter.echo(e, plane, index)) for e in range(len(painter.sample))],
            "Overlay": _uri(painter.overlay(plane, index), "png"),
        }
        for index in painter.slicer.places(plane, _SHARES[plane])
    ]
    return {**_frame(painter, plane), "Slices": slices}


def _correction(painter: Painter, echo: int) -> list[dict[str, Any]]:
    """Two planes, which between them show the field along all three axes."""
    rows = []
    for plane, share in ((AXIAL, 0.6), (SAGITTAL, 0.3)):
        (index,) = painter.slicer.places(plane, (share,))
        pictures = {
            "Before": painter.echo(echo, plane, index, corrected=False, narrow=True),
            "After": painter.echo(echo, plane, index, narrow=True),
            "Field": painter.field(echo, plane, index),
        }
        rows.append(_frame(painter, plane) | {k: _uri(v) for k, v in pictures.items()})
    return rows


def _histogram(sample: NDArray[np.float32]) -> dict[str, Any]:
    """Of the first two echoes as a picture, PD upward; of a single echo as a density."""
    sample = sample[:2].astype(np.float64)
    low, tenth, median, high = np.percentile(sample, [0.5, 10, 50, 99.8], axis=1)
    low = np.maximum(low, tenth - 2 * (median - tenth))  # leaves out the thin tail toward bone
    margin = np.where(high > low, 0.1 * (high - low), 1.0)
    limits = np.array([low - margin, high + margin]).T
    counts, _ = np.histogramdd(sample.T, bins=_BINS, range=limits.tolist())
    if len(sample) == 1:
        density = counts / sample.size / (np.ptp(limits) / _BINS)
        return {"Limits": limits.tolist(), "Density": density.tolist()}
    shade = 255 - _bytes(np.log1p(counts), 0, 1.15 * np.log1p(counts.max()))
    return {"Limits": limits.tolist(), "Picture": _uri(Image.fromarray(shade[::-1]), "png")}
