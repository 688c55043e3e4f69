"""The method ``pv`` from end to end."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...core.contrasts import shows_lesions
from ...core.findings import WARNING, Finding
from ...core.tissues import BRAIN, GM, LESION, NB, WM, Tissue
from ..atlas.derivation import priors_of
from ..atlas.prior import AIR, SKULL, Prior
from ..grids.lattice import transform
from ..kernels.workers import Workers
from ..network.shipped import weights_for
from ..types import Atlas, FitError, Segmentation, Statistics, TissueModel, Volume
from . import padding
from .enhancement import without_enhancement
from .head import Head, draw_sample, find_head
from .intensity.bins import PARZEN_WIDTH
from .labelling import mean_field
from .labelling.scalp import separate_remains_from_zeros, separate_scalp_from_air
from .labelling.voxels import Labelling, label
from .lesions.given import with_lesions
from .model import ScanModel
from .placement import place_atlas
from .sample import Sample
from .stripping import values_at
from .training import DEEP, STRIDES, Training, train

#: About how many voxels self-training looks at.
SAMPLE_SIZE = 120_000
#: A fit in which GM or WM has less than this share of the brain has collapsed.
LEAST_SHARE = 0.02


def fit_pv(
    volume: Volume,
    atlas: Atlas,
    workers: Workers,
    *,
    model: TissueModel | None = None,
    lesions: bool = True,
) -> Segmentation:
    """Place the atlas, learn the scan's intensities and field, then label every voxel."""
    if volume.mask is not None and not volume.mask.any():
        raise FitError("the brain mask is empty")
    widths = padding.margins(volume)
    result = _fit(padding.crop(volume, widths), atlas, model, lesions, workers)
    result = without_enhancement(padding.pad(result, widths), volume)
    return result if volume.lesions is None else with_lesions(result, volume, volume.lesions)


def _fit(
    volume: Volume, atlas: Atlas, model: TissueModel | None, lesions: bool, workers: Workers
) -> Segmentation:
    outlined = workers.start(partial(find_head, volume))
    (prior, blurred), head = priors_of(atlas, workers), outlined()
    drawn = workers.start(partial(draw_sample, volume, head, SAMPLE_SIZE))
    placement = place_atlas(volume, head, prior, blurred, workers)
    matrix, sample = placement.matrix, drawn()
    depth = prior.depth(transform(matrix, sample.voxels))
    has_scalp = _has_scalp(sample, head, depth)
    if placement.tight and volume.mask is None:
        volume = replace(volume, mask=volume.channels.max(axis=0) > 0)
    cut = not placement.stripped and (head.zeros_unmeasured or _zeros_cut_the_brain(sample, depth))
    if placement.tight or cut != head.zeros_unmeasured:
        head = replace(head, zeros_unmeasured=cut)
        sample = draw_sample(volume, head, SAMPLE_SIZE)
    sample = replace(sample, stripped=placement.stripped)
    start = partial(Training, sample, head, head.mesh(volume), matrix, prior, model)
    learnt = train(start, workers)
    result = label(volume, head, learnt, matrix if lesions else None, workers)
    _refuse_collapse(result.best)

    shown = lesions or LESION in learnt.extra.points
    labels, maps = _classes(result, learnt, shown and volume.lesions is None, workers)
    if placement.stripped:
        separate_remains_from_zeros(volume, labels, maps[NB])
    else:
        separate_scalp_from_air(volume, head, has_scalp, labels, maps[NB], workers)
    return Segmentation(
        labels=labels,
        maps=maps,
        map_kind="fractions",
        gain=result.gain,
        statistics=_statistics(
            learnt, head.typical, result.lesions * (LESION in maps), volume.mask is not None
        ),
        convergence=result.changes,
        parameters=_parameters(learnt, sample, lesions),
        coverage=_coverage(volume, head, prior, matrix),
        to_atlas=learnt.to_atlas,
        scale=None if placement.stripped else abs(np.linalg.det(matrix)) / volume.voxel_ml / 1000,
        misfit=result.misfit,
        findings=[*placement.findings(volume), *_findings(volume, learnt)],
    )


def _classes(
    result: Labelling, learnt: ScanModel, lesions: bool, workers: Workers
) -> tuple[NDArray[np.uint8], dict[Tissue, NDArray[np.uint8]]]:
    """Return the labels and the maps. Without ``lesions``, what looks like one is WM.

    That is the case of a scan whose lesions the user has outlined.
    """
    extra = [tissue for tissue in learnt.extra.points if tissue != LESION]
    columns = [*BRAIN, NB, LESION if lesions else WM, *extra]
    maps: dict[Tissue, NDArray[np.uint8]] = {}
    for tissue, values in zip(columns, result.maps, strict=True):
        if maps.setdefault(tissue, values) is not values:
            maps[tissue] += values
    labels = np.zeros(result.maps.shape[1:], np.uint8)
    table = np.array([tissue.label for tissue in columns], np.uint8)
    workers.map(
        lambda i: table.take(result.best[i], out=labels[result.box][i]), range(len(result.best))
    )
    return labels, maps


def _findings(volume: Volume, learnt: ScanModel) -> list[Finding]:
    trained = LESION in learnt.extra.points and volume.lesions is None
    if not trained or shows_lesions(volume.contrasts):
        return []
    message = (
        "No channel shows lesions bright, so the trained lesion class cannot be told from GM and "
        "CSF; add a T2w or a FLAIR."
    )
    return [Finding("lesions_unseen", WARNING, message)]


def _refuse_collapse(best: NDArray[np.uint8]) -> None:
    counts = np.bincount(best[:, ::2, ::2].ravel(), minlength=len(BRAIN))[: len(BRAIN)]
    for tissue, count in zip((GM, WM), counts, strict=False):
        if count <= LEAST_SHARE * counts.sum():
            raise FitError(f"the fit collapsed: it found next to no {tissue.abbreviation}")


def _has_scalp(sample: Sample, head: Head, depth: NDArray) -> bool:
    around = sample.values[(depth < -4) & (depth > -16)]
    return not len(around) or bool((around.mean(axis=0) > head.floor / head.typical + 0.05).any())


def _zeros_cut_the_brain(sample: Sample, depth: NDArray) -> bool:
    """Tell whether more of the deep brain is zero than its dark vessels would explain."""
    deep = sample.values[depth > DEEP]
    return bool(np.count_nonzero(deep.any(axis=1)) < 0.98 * len(deep))


def _statistics(
    learnt: ScanModel, typical: NDArray[np.float64], lesions: NDArray, masked: bool
) -> dict[Tissue, Statistics]:
    """Describe the pure tissues, non-brain, any extra class, and ``lesions``, counted by bin."""

    def of(points: NDArray, weights: NDArray | None = None) -> tuple[NDArray, NDArray]:
        return np.average(points, 0, weights), np.cov(points.T, aweights=weights, ddof=0)

    mixture = learnt.mixture
    found = {tissue: (mixture.means[n], mixture.covariances[n]) for n, tissue in enumerate(BRAIN)}
    if not masked:
        found[NB] = of(learnt.bins.centres, learnt.counts[:, SKULL:AIR].sum(axis=1) + 1e-9)
    found |= {tissue: of(points) for tissue, points in learnt.extra.points.items()}
    if lesions.any():
        found[LESION] = of(learnt.bins.centres, lesions)
    return {
        tissue: Statistics(mean * typical, covariance * np.outer(typical, typical))
        for tissue, (mean, covariance) in found.items()
    }


def _parameters(learnt: ScanModel, sample: Sample, network: bool) -> dict[str, object]:
    return {
        "atlas": "ICBM152 2009a",
        "network": weights_for(sample.contrasts) if network else None,
        "skull_stripped": sample.stripped,
        "sample_size": len(sample.values),
        "em_rounds": len(STRIDES),
        "parzen_width_of_range": PARZEN_WIDTH,
        "blend_shares": learnt.mixture.named_shares(),
        "bias_length_mm": round(learnt.field_length, 1),
        "epsilon": mean_field.EPSILON,
        "scalp_penalty": mean_field.OUTSIDE_BRAIN,
        "scalp_csf_penalty": mean_field.EPSILON,
        "mean_field_sweeps": mean_field.SWEEPS,
    }


def _coverage(volume: Volume, head: Head, prior: Prior, matrix: NDArray[np.float64]) -> float:
    values, in_view = values_at(volume, matrix, prior.points())
    return float(np.mean(values.any(axis=0) if head.zeros_unmeasured else in_view))
