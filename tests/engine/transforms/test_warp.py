import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrfseg_bids.engine.grids.lattice import Lattice, transform
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.transforms.inverse import invert
from mrfseg_bids.engine.transforms.jacobian import (
    LEAST_JACOBIAN,
    jacobian_determinant,
    least_jacobians,
    unfold,
)
from mrfseg_bids.engine.transforms.least_squares import rigid_fit
from mrfseg_bids.engine.transforms.warp import Warp

NODES = Lattice(np.array([3.0, -2, 1]), np.array([2.0, 2, 1]), (30, 26, 20))
#: It swaps two axes, so its own determinant is negative.
MATRIX = np.array([[0, 1.1, 0.2, -20], [0.9, 0, 0, -30], [0, 0.1, 3, -25], [0, 0, 0, 1]])


def rippled(mm):
    """Ripples of this spread in one half, and none in the other."""
    noise = np.random.default_rng(0).normal(size=(3, *NODES.shape))
    shift = ndimage.gaussian_filter(noise, (0, 2, 2, 2))
    shift *= mm / shift.std() * np.clip((14 - np.arange(30)) / 6, 0, 1)[:, None, None]
    return Warp.from_affine(MATRIX, NODES, shift.astype(np.float32))


def test_an_affine_warp_gives_back_its_matrix_and_its_determinant():
    warp = Warp.from_affine(MATRIX, NODES)
    np.testing.assert_allclose(warp.nearest_affine(), MATRIX, atol=1e-5)
    found = jacobian_determinant(warp, NODES.with_step(1.7))
    np.testing.assert_allclose(found, abs(np.linalg.det(MATRIX)), rtol=1e-4)


def test_the_determinant_keeps_the_integral_of_what_is_warped():
    warp, points = rippled(1), NODES.with_step(0.5)
    offsets = warp.on(points).T - transform(MATRIX, np.c_[[20, 23, 10]]).T
    bell = np.exp(-np.square(offsets / 3).sum(axis=-1).T / 2) / (2 * np.pi * 3**2) ** 1.5
    total = (bell * jacobian_determinant(warp, points)).sum() * points.step.prod()
    assert total == pytest.approx(1, rel=0.01)
    assert bell.sum() * points.step.prod() * abs(np.linalg.det(MATRIX)) != pytest.approx(1, 0.03)


def test_the_jacobian_of_a_shrinking_is_its_cube():
    shrunk = Warp(NODES, 0.8 * Warp.from_affine(MATRIX, NODES).places)
    np.testing.assert_allclose(least_jacobians(shrunk, MATRIX, Workers()), 0.8**3, rtol=1e-3)


def test_a_map_that_does_not_fold_is_left_be():
    gentle = rippled(0.5)
    np.testing.assert_array_equal(unfold(gentle, MATRIX, Workers()).places, gentle.places)


def test_folds_are_smoothed_out_where_they_are():
    folded = rippled(4)
    assert least_jacobians(folded, MATRIX, Workers()).min() < -0.5
    unfolded = unfold(folded, MATRIX, Workers())
    assert least_jacobians(unfolded, MATRIX, Workers()).min() >= LEAST_JACOBIAN
    assert not unfolded.displacement(MATRIX)[:, 22:].any()
    assert unfolded.displacement(MATRIX).std() > 0.5 * folded.displacement(MATRIX).std()


def test_a_mirror_image_cannot_be_unfolded():
    assert unfold(Warp(NODES, rippled(0).places[:, ::-1]), MATRIX, Workers()) is None


@pytest.mark.parametrize("shape", [(3, 41, 41, 41), (3, -1)])
@pytest.mark.parametrize("mm", [0, 1, 4])
def test_the_inverse_holds_within_the_nodes_and_beyond(mm, shape):
    warp = unfold(rippled(mm), MATRIX, Workers())
    places = Lattice(np.full(3, -50.0), np.full(3, 2.5), (41, 41, 41)).points()
    points = invert(warp, MATRIX, places.reshape(shape), Workers()).reshape(3, -1)
    back = transform(MATRIX, points) + NODES.at(warp.displacement(MATRIX), points)
    assert np.abs(back - places).max() < 0.01


def test_a_rigid_fit_finds_the_move_and_takes_up_no_scale():
    move = np.eye(4)
    move[:3] = np.c_[Rotation.from_rotvec([0.3, -1, 2]).as_matrix(), [5, -7, 30]]
    points = NODES.points() - NODES.points().mean(axis=1, keepdims=True)
    np.testing.assert_allclose(rigid_fit(points, transform(move, 1.2 * points)), move, atol=1e-4)
