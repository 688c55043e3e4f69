"""A scan's pictures, drawn from the arrays once and kept as a small JSON file for the reports."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from nibabel.affines import obliquity
from numpy.typing import NDArray
from PIL import Image

from ...core.contrasts import best_for_lesions
from ...core.region_table import REGIONS
from ...core.tissues import LESION
from ...engine.gain import Gain
from ...engine.types import Volume
from . import palette
from .lesion_slices import draw_lesion_slices
from .outlines import edges, outline, ring
from .painter import Painter, as_bytes, coloured, data_uri
from .slices import AXIAL, CORONAL, PLANES, SAGITTAL, Plane, filled_up

#: A key may be added under the same version, since a page does without any that is missing.
FORMAT_VERSION = 1

#: Shares of the brain's volume before each slice. One sagittal slice runs beside the midline.
_SHARES = {
    AXIAL: (0.05, 0.2, 0.42, 0.6, 0.78, 0.94),
    CORONAL: (0.07, 0.24, 0.43, 0.6, 0.77, 0.93),
    SAGITTAL: (0.05, 0.2, 0.36, 0.53, 0.75, 0.92),
}
#: The slices that show an alignment, likewise.
_ALIGNMENT = {AXIAL: 0.6, CORONAL: 0.5, SAGITTAL: 0.4}
#: Each slice of the regions runs through the middle of those with this word in their names.
_LANDMARKS = {
    AXIAL: ("Cerebellum-White", "Amygdala", "Pallidum", "Thalamus", "Lateral"),
    CORONAL: ("Cerebellum-White", "Thalamus", "Amygdala", "Putamen", "Accumbens"),
}
_BINS = 96
_RING_MM = 22.0


def draw_figures(
    volume: Volume,
    labels: NDArray[np.uint8],
    gain: Gain,
    regions: NDArray[np.uint8] | None = None,
    *,
    apart: bool = False,
    slice_gains: Sequence[NDArray[np.float32] | None] = (),
    lesions: Sequence[dict[str, Any]] | None = None,
    unexplained: Sequence[float] | None = None,
) -> dict[str, Any]:
    """Draw a scan's pictures, ready for JSON, as data URIs and SVG paths.

    ``apart`` says that the channels were not acquired together, so their alignment is shown.
    ``slice_gains`` holds the part of each field that the volume is already divided by.
    ``lesions`` are the rows of their table, and ``unexplained`` a place in RAS mm to ring.
    """
    painter = Painter(volume, labels, gain, slice_gains)
    return {
        "FormatVersion": FORMAT_VERSION,
        **_slices(painter, volume.contrasts),
        "Tilt": round(float(np.degrees(obliquity(volume.affine).max()))),
        "LesionSlices": _each_lesion(painter, volume.contrasts, lesions) if lesions else None,
        "Unexplained": unexplained and [_ringed(painter, plane, unexplained) for plane in PLANES],
        "Regions": None if regions is None else _regions(painter, regions),
        "Alignment": [_alignment(painter, plane) for plane in PLANES] if apart else None,
        "FieldLimit": painter.field_limit,
        "Correction": [_correction(painter, echo) for echo in range(len(volume.contrasts))],
        "Histogram": _histogram(painter.sample[:2]),
        "LastHistogram": _histogram(painter.sample[-2:]) if len(painter.sample) > 2 else None,
    }


def draw_slices(volume: Volume, labels: NDArray[np.uint8]) -> dict[str, Any]:
    """Draw only the tissues and the lesions, as ``draw_figures`` does, on a corrected volume."""
    return _slices(Painter(volume, labels, np.ones_like(volume.channels), ()), volume.contrasts)


def _slices(painter: Painter, contrasts: Sequence[str]) -> dict[str, Any]:
    colours = palette.label_table()
    planes = [
        _overlaid(painter, painter.labels, colours, plane, painter.slicer.places(plane, shares))
        for plane, shares in _SHARES.items()
    ]
    return {"Contrasts": list(contrasts), "Planes": planes, "Lesions": _lesions(painter)}


def _frame(painter: Painter, plane: Plane) -> dict[str, Any]:
    size, pixels = painter.slicer.size_mm(plane), painter.slicer.pixels(plane)
    return {"Name": plane.name, "Sides": plane.sides, "Size": size, "Pixels": pixels}


def _plane(
    painter: Painter, plane: Plane, indices: Iterable[int], over: Callable[[int], dict[str, str]]
) -> dict[str, Any]:
    """Draw slices of every channel, each with what lies ``over`` it."""
    channels = range(len(painter.sample))
    slices = [
        {"Echoes": [data_uri(painter.echo(c, plane, index)) for c in channels], **over(index)}
        for index in indices
    ]
    return {**_frame(painter, plane), "Slices": slices}


def _overlaid(
    painter: Painter,
    labels: NDArray[np.uint8],
    colours: NDArray[np.uint8],
    plane: Plane,
    indices: Iterable[int],
) -> dict[str, Any]:
    def over(index: int) -> dict[str, str]:
        codes = painter.slicer.cut(labels, plane, index)
        return {"Overlay": data_uri(coloured(codes, colours), "png")}

    return _plane(painter, plane, indices, over)


def _lesions(painter: Painter) -> list[dict[str, Any]] | None:
    """Draw the slices with the most lesion, in the plane with the finest pixels."""
    slicer, plane = painter.slicer, painter.slicer.finest()

    def over(index: int) -> dict[str, str]:
        return {"Outline": outline(slicer.cut(painter.labels, plane, index) == LESION.label)}

    indices = slicer.richest(painter.labels, LESION.label, plane, len(_SHARES[plane]))
    return [_plane(painter, plane, indices, over)] if indices else None


def _each_lesion(
    painter: Painter, contrasts: tuple[str, ...], rows: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    channel = contrasts.index(best_for_lesions(contrasts))
    return _frame(painter, painter.slicer.finest()) | draw_lesion_slices(painter, channel, rows)


def _ringed(painter: Painter, plane: Plane, place: Sequence[float]) -> dict[str, Any]:
    """Draw the slice through a place, with a ring around it."""
    index, x, y = painter.slicer.locate(place, plane)
    radii = _RING_MM / painter.slicer.spacing[[plane.across, plane.up]]
    return _plane(painter, plane, [index], lambda _: {"Outline": ring(x, y, *radii)})


def _regions(painter: Painter, regions: NDArray[np.uint8]) -> list[dict[str, Any]]:
    colours, planes = palette.region_table(), []
    for plane, words in _LANDMARKS.items():
        codes = [[region.code for region in REGIONS if word in region.name] for word in words]
        middles = painter.slicer.middles(regions, codes, plane)
        indices = filled_up(middles, painter.slicer.places(plane, _SHARES[plane]))
        planes.append(_overlaid(painter, regions, colours, plane, indices))
    return planes


def _alignment(painter: Painter, plane: Plane) -> dict[str, Any]:
    """Draw the first channel's edges over each channel. The labels' come from all of them."""
    pixels = [max(1, round(mm)) for mm in painter.slicer.size_mm(plane)]

    def over(index: int) -> dict[str, str]:
        first = painter.echo(0, plane, index).resize((pixels[0], pixels[1]))
        return {"Outline": edges(np.asarray(first))}

    indices = painter.slicer.places(plane, (_ALIGNMENT[plane],))
    return _plane(painter, plane, indices, over) | {"Pixels": pixels}


def _correction(painter: Painter, echo: int) -> list[dict[str, Any]]:
    """Draw two planes, which between them show the field along all three axes."""
    rows = []
    for plane, share in ((AXIAL, 0.6), (SAGITTAL, 0.3)):
        (index,) = painter.slicer.places(plane, (share,))
        pictures = {
            "Before": painter.echo(echo, plane, index, corrected=False, narrow=True),
            "After": painter.echo(echo, plane, index, narrow=True),
            "Field": painter.field(echo, plane, index),
        }
        rows.append(_frame(painter, plane) | {k: data_uri(v) for k, v in pictures.items()})
    return rows


def _histogram(sample: NDArray[np.float32]) -> dict[str, Any]:
    """Draw two channels' histogram as a picture, the first upward, or a lone one's density."""
    sample = sample.astype(np.float64)
    low, tenth, median, high = np.percentile(sample, [0.5, 10, 50, 99.8], axis=1)
    low = np.maximum(low, tenth - 2 * (median - tenth))  # leaves out the thin tail toward bone
    margin = np.where(high > low, 0.1 * (high - low), 1.0)
    limits = np.array([low - margin, high + margin]).T
    counts, _ = np.histogramdd(sample.T, bins=_BINS, range=limits.tolist())
    if len(sample) == 1:
        density = counts / sample.size / (np.ptp(limits) / _BINS)
        return {"Limits": limits.tolist(), "Density": density.tolist()}
    shade = 255 - as_bytes(np.log1p(counts), 0, 1.15 * np.log1p(counts.max()))
    return {"Limits": limits.tolist(), "Picture": data_uri(Image.fromarray(shade[::-1]), "png")}
