"""Self-training: learn the intensities, the bias field and the warp from a sample, by EM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel
from ..types import FitError
from ..workers import Workers
from .bias import BiasField
from .head import Head, Sample
from .histogram import Bins
from .mesh import Mesh
from .mixture import TISSUES, Mixture, Tables
from .prior import CLASSES, CSF, GM, WM, Prior, evidence, probabilities
from .warp import Warp

#: Rounds in which every class has a Parzen density, and rounds with the partial-volume mixture.
FLATTEN = 4
ROUNDS = 24
WARP_FROM, WARP_TO = 2, 18
#: The Parzen window's width, as a share of the intensity range.
PARZEN = 0.016
PARTS = 4
SOFT = 1.0
RESEMBLE = (0.0, 0.0, 0.3)


@dataclass
class Training:
    """What was learnt. Intensities are in units of ``Head.typical``.

    ``counts`` (bins, CLASSES) are the posterior counts of the last round.
    """

    mesh: Mesh
    bias: BiasField
    warp: Warp
    bins: Bins
    counts: NDArray[np.float64]
    mixture: Mixture
    masked: bool
    has_scalp: bool

    def table(self, tables: Tables) -> NDArray[np.float64]:
        return class_table(self.bins, self.counts, tables, self.masked)


@kernel
def _sum_at_nodes(
    nodes: NDArray, priors: NDArray, bins: NDArray, table: NDArray, score: NDArray, size: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Posterior counts, and at each node the sums of the gain's score and of its square."""
    channels = score.shape[2]
    counts = np.zeros(table.shape)
    gradient = np.zeros((size, channels))
    curvature = np.zeros((size, channels, channels))
    own = np.empty(channels)
    for n in range(len(bins)):
        b, marginal = bins[n], 1e-30
        for c in range(CLASSES):
            marginal += priors[n, c] * table[b, c]
        scale = 1 / marginal
        for c in range(CLASSES):
            counts[b, c] += priors[n, c] * table[b, c] * scale
        gm, wm = priors[n, GM] * table[b, GM] * scale, priors[n, WM] * table[b, WM] * scale
        if gm + wm > 0.01:
            for p in range(channels):
                own[p] = gm * score[b, GM, p] + wm * score[b, WM, p]
                gradient[nodes[n], p] += own[p]
            for p in range(channels):
                for q in range(channels):
                    curvature[nodes[n], p, q] += own[p] * own[q] / (gm + wm)
    return counts, gradient, curvature


@kernel
def _forces(nodes: NDArray, pull: NDArray, size: int) -> NDArray:
    out = np.zeros((size, 4))
    for n in range(len(nodes)):
        for axis in range(3):
            out[nodes[n], axis] += pull[n, axis]
            out[nodes[n], 3] += pull[n, axis] ** 2
    return out


def _robust_gaussian(values: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and covariance of the main peak of weighted values."""
    kept = weights
    for _ in range(6):
        mean = kept @ values / kept.sum()
        offset = values - mean
        covariance = (offset.T * kept) @ offset / kept.sum() + 1e-5 * np.eye(len(mean))
        distance = ((offset @ np.linalg.inv(covariance)) * offset).sum(axis=1)
        kept = weights * (distance < 3.5 + len(mean))
    return mean, covariance


def _first_mixture(values: NDArray, priors: NDArray, dark: NDArray) -> Mixture:
    """Name the tissues by anatomy: take each from where the atlas is surest of it."""
    peaks = []
    for tissue in (GM, WM):
        sure = priors[:, tissue] > 0.8 * priors[:, tissue].max()
        if priors[:, tissue].max() < 0.5 or sure.sum() < 10:
            raise FitError("the image does not look like a head: no brain was found in it")
        peaks.append(_robust_gaussian(values[sure], priors[sure, tissue].astype(float)))
    (gm, _), (wm, covariance) = peaks
    # The atlas's CSF is thin, so much of what it covers is brain. Take what least resembles that.
    inner = priors[:, :TISSUES].sum(axis=1) > 0.9
    fluid = values[inner & (priors[:, CSF] >= np.quantile(priors[inner, CSF], 0.95))]
    offset = fluid - (gm + wm) / 2
    direction = np.linalg.solve(covariance, offset.mean(axis=0))
    along = offset @ direction
    csf = np.median(fluid[along >= np.quantile(along, 0.6)], axis=0)
    return Mixture.start(np.array([gm, wm, csf, dark]), covariance)


def class_table(bins: Bins, counts: NDArray, tables: Tables, masked: bool) -> NDArray[np.float64]:
    """The probability of each bin given each class, (bins + 1, CLASSES).

    With a mask, the bins are for the voxels in it, and the last row for those outside.
    """
    table = np.zeros((bins.count + 1, CLASSES))
    table[:-1, :TISSUES], table[-1, TISSUES:] = tables.density, 1
    if masked:
        return table
    outer = bins.parzen(counts[:-1, TISSUES:], PARZEN * bins.size)
    far = outer[:, 1:].mean(axis=1)
    outer[:, 0] *= far / (far + tables.density @ np.array(RESEMBLE))
    outer[:, 0] *= 1 / outer[:, 0].sum()
    table[:-1, TISSUES:] = outer
    return table


def train(
    sample: Sample, head: Head, mesh: Mesh, matrix: NDArray, prior: Prior, workers: Workers
) -> Training:
    """Fit the model to a sample, starting from the atlas's affine placement."""
    prior = prior.with_edges(SOFT)
    channels, size = sample.values.shape[1], int(np.prod(mesh.shape))
    warp, bias = Warp(mesh, matrix), BiasField(mesh, channels)
    nodes = mesh.nearest(sample.voxels)
    places = mesh.at(warp.field, sample.voxels)
    priors = prior.at(places, workers)

    # A first field, from a single Gaussian for the log intensities of the whole brain.
    weight = priors[:, GM] + priors[:, WM]
    use = np.flatnonzero((weight > 0.8) & (sample.values.min(axis=1) > 0))
    if len(use) < 100:
        raise FitError("the image does not look like a head: no brain was found in it")
    logs = np.log(sample.values[use])
    design = np.column_stack([np.ones(len(use)), priors[use, WM] / weight[use]])
    trust = np.ones(len(use))
    for _ in range(FLATTEN):
        flat = logs - mesh.at(bias.field, sample.voxels[use])
        residual = flat - design @ np.linalg.solve((design.T * trust) @ design + 1e-6 * np.eye(2), (design.T * trust) @ flat)
        precision = np.linalg.inv((residual.T * trust) @ residual / trust.sum() + 1e-5 * np.eye(channels))
        score = residual @ precision
        trust = 1 / (1 + (score * residual).sum(axis=1) / 4) ** 2
        gradient = np.stack([np.bincount(nodes[use], trust * s, size) for s in score.T], axis=1)
        curvature = np.bincount(nodes[use], trust, size)[:, None, None] * precision
        bias.update(gradient.reshape(*mesh.shape, -1), curvature.reshape(*mesh.shape, channels, channels), sample.ml / 10)

    values = sample.values * np.exp(-mesh.at(bias.field, sample.voxels))
    mixture = _first_mixture(values, priors, head.floor / head.typical)
    bins = Bins.covering(1.25 * np.percentile(values[weight > 0.1], 99.8, axis=0), 10_000, 256)
    masked = sample.in_mask is not None
    index = bins.index(values)
    counts = np.stack([np.bincount(index, p**2, bins.count + 1) for p in priors.T], axis=1)

    for round_ in range(ROUNDS):
        tables = mixture.tabulate(bins)
        table = class_table(bins, counts, tables, masked)
        score = np.pad(tables.score, ((0, 1), (0, 0), (0, 0)))
        warping = WARP_FROM <= round_ < WARP_TO

        def expect(start: int, stop: int) -> tuple[NDArray, ...]:
            voxels, own = sample.voxels[start:stop], nodes[start:stop]
            index = bins.index(sample.values[start:stop] * np.exp(-mesh.at(bias.field, voxels)), sample.in_mask[start:stop] if masked else None)
            forces = np.zeros(())
            if warping or round_ == WARP_TO:
                places = mesh.at(warp.field, voxels)
                probabilities(0, len(own), *prior.arrays, places, priors[start:stop])
            if warping:
                pull = np.empty_like(places)
                evidence(0, len(own), *prior.arrays, places, index, table, pull)
                forces = _forces(own, pull, size)
            return forces, *_sum_at_nodes(own, priors[start:stop], index, table, score, size)

        forces, counts, gradient, curvature = map(sum, zip(*workers.split(expect, len(nodes), parts=PARTS)))
        mixture = mixture.refit(bins, tables, counts[:-1, :TISSUES])
        bias.update(gradient.reshape(*mesh.shape, -1), curvature.reshape(*mesh.shape, channels, channels), sample.ml)
        if warping:
            warp.update(forces.reshape(*mesh.shape, 4), sample.ml)
    bright = (sample.values > head.threshold / head.typical).any(axis=1)
    has_scalp = bright @ priors[:, 3:5].sum(axis=1) > 0.15 * priors[:, 3:5].sum()
    return Training(mesh, bias, warp, bins, counts, mixture, masked, has_scalp)
