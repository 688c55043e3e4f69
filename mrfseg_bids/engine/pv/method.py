"""The method ``pv`` from end to end."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .. import tissues
from ..types import Atlas, FitError, Segmentation, Statistics, TissueModel, Volume
from ..workers import Workers
from .head import draw_sample, find_head
from .labelling import label
from .mesh import Mesh
from .placement import place_atlas, transform
from .prior import Prior, build_prior
from .training import PARZEN, train

SAMPLE_SIZE = 160_000


def _coverage(volume: Volume, prior: Prior, matrix: NDArray[np.float64]) -> float:
    voxels = transform(prior.brain_points(), np.linalg.inv(matrix))
    return float(((voxels > -0.5) & (voxels < np.subtract(volume.shape, 0.5))).all(axis=1).mean())


def fit_pv(
    volume: Volume, atlas: Atlas, workers: Workers, *, model: TissueModel | None = None
) -> Segmentation:
    """Place the atlas, learn the scan's intensities and field, then label every voxel."""
    if volume.mask is not None and not volume.mask.any():
        raise FitError("the brain mask is empty")
    prior = build_prior(atlas, workers)
    head = find_head(volume)
    matrix = place_atlas(volume, head, prior, workers)
    return finish(volume, head, prior, matrix, workers, model)


def finish(volume, head, prior, matrix, workers, model=None):
    sample = draw_sample(volume, head, SAMPLE_SIZE)
    scalp = prior.at(transform(sample.voxels, matrix), workers)[:, 3] > 0.8
    if volume.mask is None and (sample.values[scalp] == 0).all(axis=1).mean() > 0.7:
        volume = replace(volume, mask=(volume.channels > 0).any(axis=0))
        sample = draw_sample(volume, head, SAMPLE_SIZE)
    training = train(sample, head, Mesh.around(sample.voxels, volume.spacing), matrix, prior, workers)
    bins, mixture = training.bins, training.mixture

    classes = [*tissues.BRAIN, tissues.NB]
    statistics = {
        tissue: Statistics(mean * head.typical, covariance * np.outer(head.typical, head.typical))
        for tissue, mean, covariance in zip(tissues.BRAIN, mixture.means, mixture.covariances)
    }
    weights = training.counts[:-1, [3, 4]].sum(axis=1) + 1e-9
    places = bins.centres * head.typical
    statistics[tissues.NB] = Statistics(
        np.average(places, 0, weights), np.atleast_2d(np.cov(places.T, aweights=weights, ddof=0))
    )
    extra = np.zeros((bins.count, 0))
    if model is not None:
        known = sum(np.median(model.points[t], axis=0) for t in (tissues.GM, tissues.WM))
        scale = mixture.means[:2].sum(axis=0) / known
        for tissue, points in model.points.items():
            if tissue not in tissues.STANDARD:
                scaled = (points * scale).astype(np.float32)
                counts = np.bincount(bins.index(scaled), minlength=bins.count)[:, None] * 1.0
                extra = np.hstack([extra, bins.parzen(counts, PARZEN * bins.size)])
                classes.append(tissue)
                own = scaled * head.typical
                statistics[tissue] = Statistics(own.mean(0), np.atleast_2d(np.cov(own.T, ddof=0)))
    result = label(volume, head, training, prior, extra, workers)
    values = np.array([0] + [tissue.label for tissue in classes], np.uint8)
    return Segmentation(
        labels=values[result.labels],
        maps=dict(zip(classes, result.maps, strict=True)),
        map_kind="fractions",
        gain=result.gain,
        statistics=statistics,
        convergence=result.changes,
        parameters={"shares": mixture.shares.round(2).tolist()},
        coverage=_coverage(volume, prior, matrix),
    )
