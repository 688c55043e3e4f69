"""Each kernel against a plain statement of its equation."""

import numpy as np
import pytest
from engine.paper import equations
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import GM, UNCLASSIFIED
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.paper import lowpass
from mrfseg_bids.engine.paper.intensity import UNCLASSIFIED_ENERGY
from mrfseg_bids.engine.paper.methods import Run
from mrfseg_bids.engine.types import FULL, Volume


def start(volume, **options):
    model = equations.gaussian_model(len(volume.contrasts))
    return Run(volume, model, Options(method="icm1", **options), Workers())


@pytest.fixture(params=[1, 2, 3], ids="{}-channel".format)
def run(request):
    """A run with strong neighbours, unequal voxel sides and a rough field."""
    run = start(equations.random_volume(request.param), epsilon=0.6)
    run.state.y[:] = np.random.default_rng(2).normal(0, 0.08, run.state.y.shape)
    run.intensity.locate(run.state)
    return run


def test_the_table_holds_eq_6_at_the_corrected_intensities(run):
    corrected = np.moveaxis(np.exp(run.state.y) * run.state.channels, 0, -1)
    low, per_unit, size = np.array(run.intensity.axes, dtype=np.float64).T
    cell = np.stack(np.unravel_index(run.state.cells, size.astype(int)), axis=-1)
    centres = low + (cell + 0.5) / per_unit
    inside = (corrected > low) & (corrected < low + size / per_unit)
    assert (abs(centres - corrected) * per_unit)[inside].max() < 0.501

    for index, points in enumerate(equations.gaussian_model(len(low)).points.values()):
        exact = equations.parzen_energy(centres, points, run.intensity.widths)
        stored = run.intensity.table[run.state.cells, index]
        np.testing.assert_allclose(np.minimum(stored, 40), np.minimum(exact, 40), atol=1e-3)


def test_the_start_maximises_eq_6_and_leaves_strays_unclassified():
    run = start(equations.random_volume(2))
    energies = run.intensity.table[run.state.cells][..., :-1]
    stray = energies.min(axis=-1) > UNCLASSIFIED_ENERGY
    assert stray[0, 0, 0] and not run.state.field.any()
    np.testing.assert_array_equal(run.labels() == UNCLASSIFIED.label, stray)
    np.testing.assert_array_equal(run.state.x[~stray], energies.argmin(axis=-1)[~stray])


def test_a_label_sweep_is_eq_11(run):
    before, expected = run.state.x.copy(), run.state.x.copy()
    for voxel in equations.red_then_black(expected.shape):
        expected[voxel] = equations.conditional_energies(run, expected, voxel).argmin()
    changed = run.neighbourhood.choose_labels(run.state, run.intensity.table)
    np.testing.assert_array_equal(run.state.x, expected)
    assert changed == (before != expected).sum() > 10


def test_the_posteriors_are_the_normalised_product_of_eq_11(run):
    weights = run.posteriors()
    assert (weights.sum(axis=0) == FULL).all()
    for voxel in np.ndindex(run.state.x.shape):
        product = np.exp(-equations.conditional_energies(run, run.state.x, voxel))
        np.testing.assert_allclose(weights[:, *voxel], FULL * product / product.sum(), atol=1.01)


@pytest.mark.parametrize("epsilon", [0.05, 0.6, 3])
@pytest.mark.parametrize("channels", [1, 2])
def test_no_label_sweep_raises_the_energy(channels, epsilon):
    run = start(equations.random_volume(channels, (11, 12, 13)), epsilon=epsilon)
    drops = []
    for _ in range(6):
        run.prior.relax(run.state, run.gaussians)
        run.intensity.locate(run.state)
        before = equations.label_energy(run)
        run.neighbourhood.choose_labels(run.state, run.intensity.table)
        drops.append(before - equations.label_energy(run))
    assert min(drops) >= -1e-4 and drops[0] > 1


def test_eq_13_is_fitted_to_the_logs_of_the_training_points():
    run = start(equations.random_volume(2))
    logs = np.log(equations.gaussian_model(2).points[GM])
    index = run.intensity.tissues.index(GM)
    np.testing.assert_allclose(run.gaussians.means[index], logs.mean(axis=0), rtol=1e-5)
    covariance = np.linalg.inv(run.gaussians.precisions[index])
    np.testing.assert_allclose(covariance, np.cov(logs.T), rtol=0.02)


def test_a_field_sweep_is_eq_14(run):
    z, labels, y = run.state.channels, run.state.x, run.state.y.astype(np.float64)
    alphas = run.options.alpha * run.spacing.prod() / run.spacing**2
    for voxel in equations.red_then_black(labels.shape):
        around = list(equations.neighbours(voxel, labels.shape))
        pull = 2 * sum(alphas[axis] * y[:, *j] for j, axis in around)
        stiffness = 2 * sum(alphas[axis] for _, axis in around) + 2 * run.options.beta
        if (z[:, *voxel] <= 0).any() or run.intensity.tissues[labels[voxel]] == UNCLASSIFIED:
            y[:, *voxel] = pull / stiffness
            continue
        sigma = np.linalg.inv(run.gaussians.precisions[labels[voxel]])
        residual = run.gaussians.means[labels[voxel]] - np.log(z[:, *voxel])
        y[:, *voxel] = np.linalg.solve(stiffness * sigma + np.eye(len(z)), sigma @ pull + residual)
    run.prior.relax(run.state, run.gaussians)
    np.testing.assert_allclose(run.state.y, y, atol=1e-6)


def residual_and_normaliser(run):
    """Eq. 16 and 17 for each voxel."""
    z = np.moveaxis(run.state.channels, 0, -1)
    weights = run.posteriors() / FULL * (z > 0).all(axis=-1)
    offsets = run.gaussians.means[:, None, None, None] - np.log(np.maximum(z, 1e-9))
    residual = np.einsum("xijk,xab,xijkb->ijka", weights, run.gaussians.precisions, offsets)
    return residual, np.einsum("xijk,xab->ijkab", weights, run.gaussians.precisions)


def test_the_block_sums_are_eq_16_and_17(run):
    sums = lowpass.block_sums(run.state, run.posteriors(), run.gaussians, (2, 1, 3))
    for found, expected in zip(sums, residual_and_normaliser(run), strict=True):
        expected = np.add.reduceat(np.add.reduceat(expected, [0, 2, 4]), [0, 3, 6], axis=2)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(("block_mm", "tolerance"), [(1, 1e-4), (4, 2e-3)])
def test_the_filtered_field_is_eq_15_with_a_gaussian_in_mm(monkeypatch, block_mm, tolerance):
    """Blocks of one voxel give the Gaussian exactly; the real blocks approximate it."""
    monkeypatch.setattr(lowpass, "_BLOCK_MM", block_mm)
    volume = equations.random_volume(2, (60, 30, 14), (1.0, 2.0, 5.0))
    ramp = 1 + 0.003 * np.indices(volume.shape, dtype=np.float32).sum(axis=0)
    run = start(Volume(volume.channels * ramp, volume.contrasts, volume.affine))
    sigma = lowpass.FILTER_FWHM_MM / 2.3548 / volume.spacing
    residual, normaliser = (
        ndimage.gaussian_filter(values, sigma, mode="constant", axes=(0, 1, 2))
        for values in residual_and_normaliser(run)
    )
    expected = np.moveaxis(np.linalg.solve(normaliser, residual[..., None])[..., 0], -1, 0)
    lowpass.filter_field(run.state, run.posteriors(), run.gaussians, volume.spacing)
    assert np.ptp(expected) > 0.03
    np.testing.assert_allclose(run.state.y, expected, atol=tolerance)
