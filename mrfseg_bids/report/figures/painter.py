"""Paints slices of one scan, and packs a picture for a page."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ...core.tissues import BG
from ...engine.gain import Gain
from ...engine.types import Volume
from ...quality.sampling import at, brain_points
from . import palette
from .slices import Plane, Slicer

#: A picture's most pixels a side, and the most characters of its URI, which are 32 kB.
_LARGEST, _LONGEST_URI = 320, 42_690


class Painter:
    """Paints slices of one scan, in windows taken from a sample of its brain."""

    def __init__(
        self,
        volume: Volume,
        labels: NDArray[np.uint8],
        gain: Gain,
        slice_gains: Sequence[NDArray[np.float32] | None],
    ) -> None:
        self._channels, self.labels, self._gain = volume.channels, labels, gain
        self._slice_gains = {n: own for n, own in enumerate(slice_gains) if own is not None}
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
        self._field_colours = palette.gradient(palette.FIELD)

    def _slice_gain(self, echo: int, plane: Plane, index: int) -> NDArray[np.float32]:
        own = np.broadcast_to(self._slice_gains.get(echo, np.float32(1)), self.labels.shape)
        return self.slicer.cut(own, plane, index)

    def echo(
        self, echo: int, plane: Plane, index: int, *, corrected: bool = True, narrow: bool = False
    ) -> Image.Image:
        """Paint a channel in grey. The narrow window spans just the brain, so shading shows."""
        values = self.slicer.cut(self._channels[echo], plane, index)
        if corrected:
            gain = self.slicer.cut(self._gain[echo], plane, index)
        else:
            gain = self._level[echo] / self._slice_gain(echo, plane, index)
        low = (0.7 if narrow else 0.3) * self._dark[echo]
        high, middle = 1.08 * self._bright[echo], self._middle[echo]
        high = min(high, 2.2 * middle) if narrow else max(high, 1.5 * middle)
        return Image.fromarray(as_bytes(values / gain, low, high))

    def field(self, echo: int, plane: Plane, index: int) -> Image.Image:
        """Paint the bias field inside the head, on a logarithmic scale around its median."""
        gain = self.slicer.cut(self._gain[echo], plane, index)
        values = np.log(gain * self._slice_gain(echo, plane, index) / self._level[echo])
        limit = np.log(self.field_limit)
        colours = self._field_colours[as_bytes(values, -limit, limit)]
        head = self.slicer.cut(self.labels, plane, index) != BG.label
        colours[~(_filled(head) & _filled(head.T).T)] = 0
        return Image.fromarray(colours)


def _filled(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Fill each row from its first pixel to its last, which closes the gap of the dark skull."""
    after_first, before_last = (np.logical_or.accumulate(m, 1) for m in (mask, mask[:, ::-1]))
    return after_first & before_last[:, ::-1]


def as_bytes(values: NDArray, low: float, high: float) -> NDArray[np.uint8]:
    """Scale values so that ``low`` is 0 and ``high`` is 255, and clip them there."""
    return np.clip((values - low) / ((high - low) or 1.0) * 255, 0, 255).astype(np.uint8)


def coloured(codes: NDArray[np.uint8], colours: NDArray[np.uint8]) -> Image.Image:
    """Paint a slice of labels in the colours of a table (labels, RGBA)."""
    image = Image.fromarray(codes)
    image.putpalette(colours.tobytes(), "RGBA")
    return image


def encoded(image: Image.Image, kind: str = "png", quality: int | None = None) -> str:
    """Return a picture as a data URI, as it is."""
    buffer = io.BytesIO()
    image.save(buffer, kind, quality=quality, compress_level=3)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def data_uri(image: Image.Image, kind: str = "jpeg") -> str:
    """Encode a picture, shrunk to size. The page sets its proportions, and labels never mix."""
    image = image.resize((min(image.width, _LARGEST), min(image.height, _LARGEST)))
    for quality in (88, 70, 50) if kind == "jpeg" else (None,):
        if len(uri := encoded(image, kind, quality)) <= _LONGEST_URI:
            break
    return uri
