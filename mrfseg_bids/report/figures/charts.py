"""The geometry of the plots, in SVG's coordinates. templates/charts.html draws them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .palette import colour

#: The plotting area of a full chart inside its 420 x 330 view box: left, right; bottom, top.
_ACROSS, _UP = (62.0, 408.0), (284.0, 10.0)
#: That of a small one.
_SMALL_ACROSS, _SMALL_UP = (62.0, 228.0), (140.0, 10.0)


@dataclass(frozen=True)
class Axis:
    """Maps values from ``low`` to ``high`` onto coordinates from ``start`` to ``stop``."""

    title: str
    low: float
    high: float
    start: float
    stop: float

    def place(self, value: float) -> float:
        """Return a value's coordinate in the view box."""
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + float(share) * (self.stop - self.start), 1)

    def ticks(self, smallest_step: float = 0) -> list[tuple[float, str]]:
        """Return the coordinates and the texts of two to six round values."""
        rough = (self.high - self.low) / 5.5
        power = 10.0 ** math.floor(math.log10(rough))
        step = max(smallest_step, next(f * power for f in (1, 2, 5, 10) if f * power >= rough))
        numbers = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [(self.place(n * step), f"{n * step:g}") for n in numbers]


def _path(x: Axis, y: Axis, across: Any, up: Any) -> str:
    return " ".join(f"{x.place(a)},{y.place(b)}" for a, b in zip(across, up, strict=True))


def histogram(
    figure: dict[str, Any], contrasts: Sequence[str], tissues: Sequence[Any], pair: slice
) -> dict[str, Any]:
    """Lay out two channels' histogram with an ellipse for each tissue, or one's with bells."""
    contrasts = contrasts[pair]
    fitted = [
        replace(t, mean=t.mean[pair], covariance=[row[pair] for row in t.covariance[pair]])
        for t in tissues
        if t.mean is not None
    ]
    low, high = figure["Limits"][-1]
    x = Axis(f"Corrected {contrasts[-1]}", low, high, *_ACROSS)
    if "Picture" in figure:
        low, high = figure["Limits"][0]
        y = Axis(f"Corrected {contrasts[0]}", low, high, *_UP)
        shapes = [_ellipse(x, y, tissue) for tissue in fitted]
        return {"x": x, "y": y, "picture": figure["Picture"], "shapes": shapes}
    density = np.array(figure["Density"])
    y = Axis("Density of voxels", 0, 1.2 * density.max() or 1.0, *_UP)
    edges = np.linspace(x.low, x.high, len(density) + 1)
    area = _path(x, y, edges.repeat(2), [0, *density.repeat(2), 0])
    total = sum(tissue.ml for tissue in tissues) or 1.0
    shapes = [_bell(x, y, tissue, tissue.ml / total) for tissue in fitted]
    return {"x": x, "y": y, "area": area, "shapes": shapes}


def _ellipse(x: Axis, y: Axis, tissue: Any) -> dict[str, Any]:
    """Return the contour at two standard deviations."""
    variances, directions = np.linalg.eigh(tissue.covariance)
    angle = np.linspace(0, 2 * np.pi, 49)
    radii = 2 * np.sqrt(np.maximum(variances, 0))[:, None]
    up, across = directions @ (radii * [np.cos(angle), np.sin(angle)])
    up, across = up + tissue.mean[0], across + tissue.mean[1]
    too_small_for_a_name = np.ptp(up) < 0.13 * (y.high - y.low)
    level = up.max() + 0.035 * (y.high - y.low) if too_small_for_a_name else tissue.mean[0]
    return _shape(x, y, tissue, across, up, (tissue.mean[1], level))


def _bell(x: Axis, y: Axis, tissue: Any, share: float) -> dict[str, Any]:
    """Return a normal density, as large as the tissue's share of the brain."""
    mean, spread = tissue.mean[0], max(math.sqrt(tissue.covariance[0][0]), (x.high - x.low) / 500)
    z = np.linspace(-3.5, 3.5, 57)
    up = np.minimum(share * np.exp(-(z**2) / 2) / (spread * math.sqrt(2 * math.pi)), y.high)
    return _shape(x, y, tissue, mean + spread * z, up, (mean, up.max()))


def _shape(x: Axis, y: Axis, tissue: Any, across: Any, up: Any, mark: tuple) -> dict[str, Any]:
    return {
        "tissue": tissue,
        "colour": colour(tissue.label),
        "points": _path(x, y, across, up),
        "x": min(max(x.place(mark[0]), x.start + 16), x.stop - 16),
        "y": min(max(y.place(mark[1]), y.stop + 14), y.start - 8),
    }


def convergence(changes: Sequence[float]) -> dict[str, Any]:
    """Lay out the plot of the share of labels that changed in each iteration."""
    percent = 100 * np.array(changes)
    numbers = range(1, len(percent) + 1)
    x = Axis("Iteration", 0.5, len(percent) + 0.5, *_ACROSS)
    y = Axis("Labels changed, %", 0, 1.08 * percent.max() or 1.0, *_UP)
    dots = [(x.place(n), y.place(p)) for n, p in zip(numbers, percent, strict=True)]
    few = len(dots) <= 40
    return {"x": x, "y": y, "points": _path(x, y, numbers, percent), "dots": dots if few else []}


def course(
    title: str, values: Sequence[float], errors: Sequence[float], years: Sequence[float] | None
) -> dict[str, Any]:
    """Lay out a volume over the visits. The axis spans 2 % or more, so noise looks flat."""
    times = [year - years[0] for year in years] if years else list(range(1, len(values) + 1))
    margin = 0.08 * (times[-1] - times[0]) or 1.0
    name = "Years" if years else "Visit"
    x = Axis(name, times[0] - margin, times[-1] + margin, *_SMALL_ACROSS)
    lows, highs = np.subtract(values, errors), np.add(values, errors)
    middle = (min(lows) + max(highs)) / 2
    reach = max(0.65 * (max(highs) - min(lows)), 0.01 * middle, 0.5)
    y = Axis(f"{title}, ml", max(middle - reach, -0.05 * reach), middle + reach, *_SMALL_UP)
    dots = [(x.place(time), y.place(value)) for time, value in zip(times, values, strict=True)]
    spans = zip(times, lows, highs, strict=True)
    bars = [(x.place(time), y.place(low), y.place(high)) for time, low, high in spans if high > low]
    return {"x": x, "y": y, "points": _path(x, y, times, values), "dots": dots, "bars": bars}


def strip(values: Sequence[float], marked: Sequence[int]) -> dict[str, Any]:
    """Lay out a box plot in a 320 x 92 view box, with a dot for each ``marked`` index.

    Unless all are marked, there is also the ``area`` of their histogram.
    """
    low, high = min(values), max(values)
    margin = 0.06 * (high - low) or 0.1 * abs(high) or 1.0
    x = Axis("", max(low - margin, -0.05 * margin), high + margin, 16, 304)
    # Multiples of the golden ratio scatter evenly, and the same way each time.
    dots = [
        (x.place(values[index]), round(10 + 48 * ((0.5 + 0.618034 * n) % 1)))
        for n, index in enumerate(marked)
    ]
    quartiles = [x.place(value) for value in np.percentile(values, [25, 50, 75])]
    area = None
    if len(marked) < len(values):
        counts, edges = np.histogram(values, 48, (x.low, x.high))
        y = Axis("", 0, counts.max() or 1, 64, 6)
        area = _path(x, y, edges.repeat(2), [0, *counts.repeat(2), 0])
    return {"x": x, "dots": dots, "quartiles": quartiles, "area": area}
