"""Training points: drawing them from a labelled scan, and rescaling them for another scan."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ...core.tissues import BG, Tissue
from ..grids.separable import blur
from ..types import FitError, Statistics, TissueModel

#: The most points that a class keeps.
MAX_POINTS = 4000

_FOREGROUND_LEVEL = 0.35
#: The histograms of log intensity: half their range, their blur, and the most bins.
_LOG_RANGE, _LOG_BLUR, _MAX_BINS = 2.0, 0.02, 400**2


def draw(
    channels: NDArray[np.float32],
    where: NDArray[np.bool_],
    rng: np.random.Generator,
    count: int = MAX_POINTS,
) -> NDArray[np.float32]:
    """Draw the intensities (points, channels) of at most ``count`` random voxels of a mask."""
    voxels = np.flatnonzero(where)
    if voxels.size > count:
        voxels = rng.choice(voxels, count, replace=False)
    return channels.reshape(len(channels), -1)[:, voxels].T


def draw_classes(
    channels: NDArray[np.float32],
    labels: NDArray[np.uint8],
    tissues: Iterable[Tissue],
    rng: np.random.Generator,
) -> dict[Tissue, NDArray[np.float32]]:
    """Draw training points (points, channels) for each of the tissues that the labels hold."""
    drawn = {tissue: draw(channels, labels == tissue.label, rng) for tissue in tissues}
    return {tissue: points for tissue, points in drawn.items() if len(points)}


def describe(points: NDArray[np.floating]) -> Statistics:
    """Return the mean and covariance of intensities (points, channels)."""
    covariance = np.cov(points, rowvar=False, ddof=min(1, len(points) - 1))
    return Statistics(points.mean(axis=0, dtype=np.float64), np.atleast_2d(covariance))


def foreground(channels: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Return the voxels (i, j, k) that stand out from noise, alone and with their neighbours."""
    score = np.zeros(channels.shape[1:], dtype=np.float32)
    for channel in channels:
        top = np.quantile(channel[channel > 0], 0.99) if channel.max() > 0 else 1
        clipped = np.clip(channel, 0, top) / top
        bright = clipped[clipped > clipped.mean()]
        if not bright.size:
            raise FitError("an echo is constant or has no positive voxel")
        score += clipped / (bright.mean() * len(channels))
    return np.minimum(score, ndimage.uniform_filter(score, 3)) > _FOREGROUND_LEVEL


def _log_histogram(points: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the shares of a histogram of log intensities, and the logs at its centre."""
    logs = np.log(points[(points > 0).all(axis=1)], dtype=np.float64)
    if not logs.size:
        raise FitError("no voxel of the head is positive in every echo")
    count = logs.shape[1]
    centre = np.median(logs, axis=0)
    bins = min(400, int(_MAX_BINS ** (1 / count)))
    counts = np.histogramdd(logs - centre, bins, [(-_LOG_RANGE, _LOG_RANGE)] * count)[0]
    return counts / len(logs), centre


class Match(NamedTuple):
    """A factor for each channel, and how well two histograms then overlap, from 0 to 1."""

    gain: NDArray[np.float64]
    overlap: float


def match_heads(reference: NDArray[np.float32], sample: NDArray[np.float32]) -> Match:
    """Estimate the gain that takes the reference's intensities (points, channels) to the sample's.

    A gain shifts the histogram of log intensities. This is the shift under which the two histograms
    overlap best (the Bhattacharyya coefficient), found by one cross-correlation.
    """
    (known, old), (seen, new) = _log_histogram(reference), _log_histogram(sample)
    step = 2 * _LOG_RANGE / len(known)
    known, seen = (np.sqrt(blur(h, _LOG_BLUR / step, h.ndim)) for h in (known, seen))
    overlap = signal.correlate(seen, known, method="fft")
    peak = np.array(np.unravel_index(overlap.argmax(), overlap.shape))
    return Match(np.exp(new - old + (peak - (len(known) - 1)) * step), float(overlap.max()))


def _is_noise(head: NDArray[np.bool_]) -> bool:
    """Return whether the foreground is scattered: its edges are then as common as by chance."""
    chance = 2 * head.mean() * (1 - head.mean())
    edges = (np.diff(head, axis=axis).mean() for axis in range(3) if head.shape[axis] > 1)
    return bool(min(edges) > 0.6 * chance)


def rescale_model(
    model: TissueModel, channels: NDArray[np.float32], rng: np.random.Generator
) -> tuple[TissueModel, Match]:
    """Return the model on the scale of a scan's intensities, and the match that put it there."""
    reference = model.foreground
    if reference is None:
        reference = np.vstack([points for tissue, points in model.points.items() if tissue != BG])
    head = foreground(channels)
    if _is_noise(head):
        raise FitError("the image holds noise, and no head")
    match = match_heads(reference, draw(channels, head, rng, 10 * MAX_POINTS))
    points = {tissue: (p * match.gain).astype(np.float32) for tissue, p in model.points.items()}
    return TissueModel(model.contrasts, points), match
