"""The sampler against the exact posterior of tiny volumes."""

import itertools
import math

import numpy as np
import pytest
from engine.paper import equations

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import GM, NB, WM
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.paper import annealing
from mrfseg_bids.engine.paper.field import FieldTerm
from mrfseg_bids.engine.paper.intensity import UNCLASSIFIED_ENERGY
from mrfseg_bids.engine.paper.methods import Run
from mrfseg_bids.engine.paper.state import FIELD_LIMIT
from mrfseg_bids.engine.types import Volume

OPTIONS = Options(method="sa", epsilon=0.5, alpha=15, beta=40)
SPACING = np.array([1.0, 1.3, 1.7])
COPIES = 1500


def independent_copies(z, axis):
    """A run on many copies of a tiny volume, stacked along an axis whose pairs have no energy."""
    volume = Volume(
        z.repeat(COPIES, axis + 1), equations.CONTRASTS[: len(z)], np.diag([*SPACING, 1])
    )
    run = Run(volume, equations.gaussian_model(len(z), (GM, WM, NB), 120), OPTIONS, Workers())
    run.neighbourhood.pairs[axis] = 0
    run.prior.diagonal[axis] = OPTIONS.beta / 3
    couplings = tuple(c * np.float32(a != axis) for a, c in enumerate(run.prior.couplings))
    run.prior = FieldTerm(couplings, run.prior.diagonal)
    return run


def sample(run, axis, heat):
    """The share of each labelling, and the first voxel's mean and mean square field."""
    rng, classes = np.random.default_rng(0), len(run.intensity.tissues)
    labellings, fields = [], []
    for sweep in range(260):
        annealing.sweep(run.state, run.intensity, run.neighbourhood, run.prior, heat, rng)
        if sweep >= 100:
            labels = np.moveaxis(run.state.x, axis, -1).reshape(-1, COPIES)
            labellings.append(np.ravel_multi_index(tuple(labels), (classes,) * len(labels)))
            fields.append(np.moveaxis(run.state.y[-1], axis, -1)[0, 0].copy())
    counts = np.bincount(np.ravel(labellings), minlength=classes ** len(labels))
    return counts / counts.sum(), np.mean(fields), np.mean(np.square(fields))


def enumerate_posterior(run, z, heat):
    """The same from eq. 9: every labelling in turn, with the field summed over a grid."""
    shape, tissues = z.shape[1:], run.intensity.tissues
    voxels = list(np.ndindex(shape))
    y = np.array(list(itertools.product(np.linspace(-0.45, 0.45, 37), repeat=len(z))))
    points = equations.gaussian_model(len(z), tissues[:-1], 120).points.values()
    own = {}
    for voxel in voxels:
        corrected = np.exp(y) * z[:, *voxel]
        energies = [equations.parzen_energy(corrected, p, run.intensity.widths) for p in points]
        energies.append(np.full(len(y), UNCLASSIFIED_ENERGY))
        own[voxel] = np.exp(-(np.array(energies) + OPTIONS.beta * (y**2).sum(axis=1)) / heat)
    edges = [
        (voxels.index(i), voxels.index(j), axis)
        for i in voxels
        for j, axis in equations.neighbours(i, shape)
        if i < j
    ]
    squares = ((y[:, None] - y) ** 2).sum(axis=-1)
    alphas = OPTIONS.alpha * SPACING.prod() / SPACING**2
    links = [part for i, j, a in edges for part in (np.exp(-alphas[a] * squares / heat), [i, j])]
    joint = []
    for labels in itertools.product(range(len(tissues)), repeat=len(voxels)):
        pairs = sum(
            equations.potential(tissues[labels[i]], tissues[labels[j]], OPTIONS.epsilon)
            / SPACING[a]
            for i, j, a in edges
        )
        terms = [part for n, voxel in enumerate(voxels) for part in (own[voxel][labels[n]], [n])]
        joint.append(math.exp(-pairs / heat) * np.einsum(*terms, *links, [0], optimize=True))
    joint = np.array(joint) / np.sum(joint)
    return joint.sum(axis=1), joint.sum(axis=0) @ y[:, -1], joint.sum(axis=0) @ y[:, -1] ** 2


SQUARE = [[1150, 900, 640, 700]]
PAIR = [[1180, 700], [470, 330]]


@pytest.mark.parametrize(
    ("values", "shape", "axis", "heat"),
    [
        (SQUARE, (1, 2, 2), 0, 1.0),
        (SQUARE, (2, 1, 2), 1, 0.6),
        (SQUARE, (2, 2, 1), 2, 1.4),
        (PAIR, (1, 1, 2), 0, 1.0),
        (PAIR, (2, 1, 1), 2, 0.7),
    ],
)
def test_samples_at_a_fixed_temperature_follow_the_exact_posterior(values, shape, axis, heat):
    z = np.array(values, dtype=np.float32).reshape(-1, *shape)
    run = independent_copies(z, axis)
    shares, mean, square = sample(run, axis, heat)
    exact, exact_mean, exact_square = enumerate_posterior(run, z, heat)
    assert abs(shares - exact).sum() / 2 < 0.015
    assert mean == pytest.approx(exact_mean, abs=0.003)
    assert square == pytest.approx(exact_square, rel=0.04)
    # The comparison is sharp enough to tell temperatures apart.
    assert abs(shares - enumerate_posterior(run, z, 1.3 * heat)[0]).sum() / 2 > 0.03


def test_the_schedule_is_eq_10():
    assert annealing.temperature(1) == pytest.approx(1.4427, abs=1e-4)
    assert annealing.temperature(1000) == pytest.approx(0.14474, abs=1e-5)


def test_the_vectorised_functions_are_accurate():
    for x in np.geomspace(2.0**-24, 1, 500, dtype=np.float32):
        assert annealing._log(x) == pytest.approx(math.log(x), abs=1e-5)
    for y in np.linspace(-FIELD_LIMIT, FIELD_LIMIT, 500, dtype=np.float32):
        assert annealing._exp(y) == pytest.approx(math.exp(y), rel=1e-5)
