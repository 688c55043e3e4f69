import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.engine.grids.lattice import Lattice, bounding_box, whole
from mrfseg_bids.engine.grids.separable import apply_separable, blur
from mrfseg_bids.engine.grids.trilinear import sample, sample_plane
from mrfseg_bids.engine.types import Volume

BOX = (slice(2, 19), slice(0, 10), slice(5, 8))
NODES = Lattice(np.array([4.0, -1, 5.5]), np.array([5.0, 3, 4]), (3, 4, 2))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_cells_just_cover_their_box_and_are_no_finer_than_voxels(rng):
    volume = Volume(rng.random((1, 20, 10, 9), np.float32), ("T1w",), np.diag([1, 1.6, 9, 1]))
    cells = volume.cells(BOX, 4)
    assert np.allclose(cells.step, (4, 2.5, 1))
    for axis, step, part in zip(cells.axes(), cells.step, BOX, strict=True):
        assert axis[0] - step / 2 <= part.start - 0.5 < axis[0] + step / 2
        assert axis[-1] - step / 2 < part.stop - 0.5 <= axis[-1] + step / 2


def test_cells_stay_with_the_head_whatever_the_box_and_the_padding(rng):
    image = np.pad(rng.random((1, 12, 12, 12), np.float32), [(0, 0), (2, 2), (2, 2), (2, 2)])
    padded = np.pad(image, [(0, 0), (3, 0), (1, 1), (2, 0)])
    first, second = (Volume(own, ("T1w",), np.eye(4)) for own in (image, padded))
    apart = second.cells(whole(second.shape), 2.7).first - (3, 1, 2) - first.cells(BOX, 2.7).first
    assert np.allclose(apart / 2.7, np.rint(apart / 2.7))


def test_means_keep_the_total_whichever_way_the_axes_run(rng):
    box = whole((27, 9, 18))
    voxels, cells = Lattice.over(box), Lattice.over(box, 2.25, through=0.625)
    values = rng.random((2, *voxels.shape))
    means = apply_separable(values, voxels.mean(cells))
    assert means.mean() == pytest.approx(values.mean(), rel=1e-5)
    flipped = apply_separable(values[:, ::-1, ::-1], voxels.mean(cells))
    np.testing.assert_allclose(flipped[:, ::-1, ::-1], means, rtol=1e-5)


def test_points_planes_and_lattices_are_trilinear_and_level_past_the_edge(rng):
    values, voxels = rng.normal(size=(2, *NODES.shape)).astype(np.float32), Lattice.over(BOX)
    steps = (voxels.points().T - NODES.first) / NODES.step
    expected = [ndimage.map_coordinates(own, steps.T, order=1, mode="nearest") for own in values]
    np.testing.assert_allclose(NODES.at(values, voxels.points()), expected, atol=1e-5)
    expected = np.reshape(expected, (2, *voxels.shape))
    np.testing.assert_allclose(NODES.resampled(values, voxels), expected, atol=1e-5)
    plane = sample_plane(values, NODES.first, NODES.step, 7, BOX[1:])
    np.testing.assert_allclose(plane, expected[:, 5], atol=1e-5)


def test_a_place_that_is_no_number_reads_nothing_outside_the_array():
    found = sample(np.ones((1, 3, 1, 3), np.float32), np.float32([[np.nan, np.inf, -np.inf]] * 3))
    assert (np.isnan(found) | (found == 1)).all()


def test_the_nearest_point_of_each_is_itself():
    assert np.array_equal(NODES.nearest(NODES.points() + 1.4), np.arange(NODES.size))


def test_the_blur_is_gaussian_and_keeps_a_level_to_the_edge(rng):
    values, widths = rng.random((2, 30, 5, 30)), (2.0, 0, 0.8)
    expected = ndimage.gaussian_filter(values, (0, *widths), truncate=6)
    inner = np.s_[:, 9:-9, :, 4:-4]
    np.testing.assert_allclose(blur(values, widths)[inner], expected[inner], atol=1e-3)
    np.testing.assert_allclose(blur(np.ones((4, 5, 6), bool), 2), 1, rtol=1e-6)


def test_a_bounding_box_is_tight_and_its_margin_ends_at_the_edge():
    mask = np.zeros((20, 10, 9), np.uint8)
    mask[2, 0, 7] = mask[18, 9, 5] = 7
    assert bounding_box(mask) == BOX
    assert bounding_box(mask, np.array([1.2, 3, 0])) == (slice(0, 20), slice(0, 10), slice(5, 8))
