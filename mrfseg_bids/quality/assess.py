"""A scan's quality figures, measured alike for every method. docs/reports.md defines them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.contrasts import ECHOES
from ..core.findings import Finding
from ..core.tissues import BG, GM, UNCLASSIFIED, WM, Tissue, is_intracranial
from ..engine.grids.lattice import strides
from ..engine.grids.spread import robust_spread
from ..engine.types import FULL, Misfit, Segmentation, Volume
from ..images.atlas import load_atlas
from .absence import find_absence
from .alignment import channel_shift
from .anatomy import Anatomy
from .cuts import cut_sides
from .flags import find_flags, is_stripped
from .ghosts import ghost_ratios
from .sampling import SPACING, at, at_most, brain_points, thin

#: A voxel is uncertain when no class has this share of it.
_CERTAIN = 2 / 3
#: Of the registered atlas brain, less than this share in view means a cut.
_COVERED = 0.97
#: The noise is measured at no fewer voxels than this, which gives it to about 5 %.
_NOISE_POINTS = 500


class Assessment(NamedTuple):
    """A fit's quality ``figures``, what is implausible, and its ``anatomy`` if it has a brain."""

    figures: dict[str, Any]
    findings: list[Finding]
    anatomy: Anatomy | None


def assess(
    volume: Volume,
    segmentation: Segmentation,
    earlier: Iterable[Finding] = (),
    volumes: Mapping[Tissue, float] | None = None,
) -> Assessment:
    """Measure the quality of a fit, and judge it. A figure that cannot be measured is None.

    A cause that one of the ``earlier`` findings has named is not named again. The fit's
    ``volumes`` are summed here unless they are given.
    """
    points = brain_points(segmentation.labels, volume.spacing)
    volumes = volumes or segmentation.volumes_ml(volume.voxel_ml)
    sides = cut_sides(segmentation.labels, volume, is_stripped(segmentation.parameters, volumes))
    coverage = _coverage(volume, segmentation, volumes)
    if absence := find_absence(segmentation, points, load_atlas()):
        sides, coverage = sides or absence.sides, min(coverage or 1, 1 - absence.share)
    anatomy = Anatomy(volume, segmentation, points) if points.size else None
    covered = coverage is None or coverage >= _COVERED
    quality: dict[str, Any] = {
        **_contrast(volume, segmentation, points),
        "FieldRange": _field_range(volume, segmentation, points),
        "Ghosts": _by_channel(volume, ghost_ratios(segmentation.labels, volume)),
        "UncertainShare": _uncertain_share(segmentation, points),
        "Unexplained": _unexplained(segmentation.misfit),
        "UnclassifiedShare": _unclassified_share(segmentation.labels, volume),
        **_shifts(volume, segmentation, points),
        "BrainCut": bool(sides) or not covered,
        "CutSides": sides,
        "Coverage": _figure(coverage),
        "ETIV": _figure(anatomy.etiv_ml) if anatomy and covered else None,
    }
    findings = find_flags(quality, volume, segmentation, volumes, anatomy, earlier)
    return Assessment(quality, findings, anatomy)


def _coverage(volume: Volume, fit: Segmentation, volumes: Mapping[Tissue, float]) -> float | None:
    """Return the share of the brain in view. A lesion that was set to 0 is in view too."""
    if fit.coverage is None or volume.lesions is None:
        return fit.coverage
    blank = np.count_nonzero(~volume.channels[:, volume.lesions].any(axis=0)) * volume.voxel_ml
    brain = sum(ml for tissue, ml in volumes.items() if is_intracranial(tissue))
    return min(fit.coverage + blank / brain, 1.0) if blank else fit.coverage


def _figure(value: Any) -> float | None:
    """Round a number to four digits, or return None if JSON cannot hold it."""
    return float(f"{value:.4g}") if value is not None and math.isfinite(value) else None


def _by_channel(volume: Volume, values: Any) -> dict[str, float | None]:
    return {name: _figure(value) for name, value in zip(volume.contrasts, values, strict=True)}


def _contrast(volume: Volume, segmentation: Segmentation, points: NDArray) -> dict[str, Any]:
    gm, wm = (segmentation.statistics.get(tissue) for tissue in (GM, WM))
    if gm is None or wm is None:
        unknown = dict.fromkeys(volume.contrasts)
        return {"SNR": unknown, "CNR": dict(unknown), "Mahalanobis": None}
    noise = _noise(volume, segmentation, points)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "SNR": _by_channel(volume, gm.mean / noise),
            "CNR": _by_channel(volume, np.abs(gm.mean - wm.mean) / noise),
            "Mahalanobis": _figure(gm.distance(wm)),
        }


def _noise(volume: Volume, segmentation: Segmentation, points: NDArray) -> NDArray:
    """Return the noise's standard deviation in each corrected channel, measured inside WM.

    The air is of no use: it is often masked or filtered. In a slice, the alternating sum of a
    voxel's four diagonal neighbours cancels any slope and leaves noise. The voxels used are those
    with the most WM around them. The four's own labels are not consulted, as that would trim the
    noise's tails.
    """
    u, v = np.eye(3, dtype=np.intp)[np.argsort(volume.spacing.round(2), kind="stable")[:2], :, None]
    corners = (u + v, u - v, v - u, -u - v)
    centres = at_most(points[:, at(segmentation.labels, points) == WM.label], 20_000)
    if not centres.size:
        return np.full(len(volume.contrasts), np.nan)
    around = (u, -u, v, -v, *(2 * corner for corner in corners))
    depth = np.sum([at(segmentation.labels, centres + d) == WM.label for d in around], axis=0)
    centres = centres[:, depth >= np.sort(depth)[-_NOISE_POINTS:][0]]
    a, b, c, d = (at(volume.channels, centres + d) for d in corners)
    residual = ((a - b) - (c - d)) / 2 / at(segmentation.gain, centres)
    return robust_spread(residual, axis=1)


def _field_range(volume: Volume, segmentation: Segmentation, points: NDArray) -> dict[str, Any]:
    if not points.size:
        return dict.fromkeys(volume.contrasts)
    low, high = np.percentile(at(segmentation.gain, at_most(points, 20_000)), [1, 99], axis=1)
    return _by_channel(volume, high / low)


def _uncertain_share(segmentation: Segmentation, points: NDArray) -> float | None:
    if not points.size:
        return None
    largest = np.max([at(values, points) for values in segmentation.maps.values()], axis=0)
    return _figure(np.mean(largest < _CERTAIN * FULL))


def _unexplained(misfit: Misfit | None) -> dict[str, Any] | None:
    if misfit is None:
        return None
    return {"Share": round(misfit.share, 3), "Centre": misfit.centre.round(1).tolist()}


def _unclassified_share(labels: NDArray[np.uint8], volume: Volume) -> float | None:
    sample = thin(labels, strides(volume.spacing, SPACING))
    head = np.count_nonzero(sample != BG.label)
    return _figure(np.count_nonzero(sample == UNCLASSIFIED.label) / head) if head else None


def _shifts(volume: Volume, segmentation: Segmentation, points: NDArray) -> dict[str, Any]:
    """Measure the shift between the echoes, and from the first channel to every other image."""

    def shift(*names: str) -> float | None:
        if not points.size or not set(names) <= set(volume.contrasts):
            return None
        pair = sorted(map(volume.contrasts.index, names))
        images, gains = ([array[c] for c in pair] for array in (volume.channels, segmentation.gain))
        return _figure(channel_shift(images, gains, points, volume.spacing))

    first, *others = volume.contrasts
    apart = [name for name in others if {first, name} != set(ECHOES)]
    return {"EchoShift": shift(*ECHOES), "Shift": {name: shift(first, name) for name in apart}}
