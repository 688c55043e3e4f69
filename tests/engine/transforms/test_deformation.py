import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.engine.grids.lattice import Lattice, transform
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.transforms.deformation import LEAST_JACOBIAN, Deformation

NODES = Lattice(np.array([3.0, -2, 1]), np.array([2.0, 2, 1]), (30, 26, 20))
#: It swaps two axes, so its own determinant is negative.
MATRIX = np.array([[0, 1.1, 0.2, -20], [0.9, 0, 0, -30], [0, 0.1, 3, -25], [0, 0, 0, 1]])


def rippled(mm):
    """Ripples of this spread in one half, and none in the other."""
    noise = np.random.default_rng(0).normal(size=(3, *NODES.shape))
    shift = ndimage.gaussian_filter(noise, (0, 2, 2, 2))
    shift *= mm / shift.std() * np.clip((14 - np.arange(30)) / 6, 0, 1)[:, None, None]
    return Deformation(MATRIX, NODES, shift.astype(np.float32))


def test_the_jacobian_of_a_shrinking_is_its_cube():
    shift = -0.2 * transform(MATRIX, NODES.points()).reshape(3, *NODES.shape)
    least = Deformation(MATRIX, NODES, shift).least_jacobians(Workers())
    np.testing.assert_allclose(least, 0.8**3, rtol=1e-3)


def test_a_map_that_does_not_fold_is_left_be():
    gentle = rippled(0.5)
    np.testing.assert_array_equal(gentle.unfolded(Workers()).shift, gentle.shift)


def test_folds_are_smoothed_out_where_they_are():
    folded = rippled(4)
    assert folded.least_jacobians(Workers()).min() < -0.5
    unfolded = folded.unfolded(Workers())
    assert unfolded.least_jacobians(Workers()).min() >= LEAST_JACOBIAN
    assert not unfolded.shift[:, 22:].any()
    assert unfolded.shift.std() > 0.5 * folded.shift.std()


@pytest.mark.parametrize("mm", [0, 1, 4])
def test_the_inverse_holds_within_the_nodes_and_beyond(mm):
    warp = rippled(mm).unfolded(Workers())
    places = Lattice(np.full(3, -50.0), np.full(3, 2.5), (41, 41, 41))
    voxels = warp.inverse(places, np.eye(4), Workers()).on(places).places.reshape(3, -1)
    back = transform(MATRIX, voxels) + NODES.at(warp.shift, voxels)
    assert np.abs(back - places.points()).max() < 0.01
