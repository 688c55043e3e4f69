"""Registration against simulated moves, and its kernels against references."""

import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.transforms.information import information, sample
from mrfseg_bids.engine.transforms.interpolation import interpolate
from mrfseg_bids.engine.transforms.rigid import register
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head

CASES = {
    "T1w": ({}, {"contrasts": ("T1w",)}),
    "a slab": ({}, {"contrasts": ("FLAIR",), "field_of_view": (220, 250, 80)}),
    "thick slices across": ({"voxel": (6, 2, 2)}, {"contrasts": ("T2w",), "voxel": (2, 2, 6)}),
    "moving stripped": ({}, {"contrasts": ("T1w",), "scalp": False}),
    "fixed stripped": ({"scalp": False}, {"contrasts": ("T1w",), "field": 0.6}),
}


def scans(case, motion, person=0, scan=1):
    fixed = simulate_head(**{"voxel": 3.5, "contrasts": ("PDw",), "seed": person} | CASES[case][0])
    moved = {"voxel": 3.5, "seed": person, "scan": scan, "motion": motion}
    return fixed, simulate_head(**moved | CASES[case][1]).volume


def registered(fixed, moving, motion, change=np.asarray):
    """The registration of the images after a change, and its mean error in the brain."""
    first, second = (change(one.channels[0]) for one in (fixed.volume, moving))
    found = register(first, fixed.volume.affine, second, moving.affine)
    brain = apply_affine(fixed.volume.affine, np.argwhere(np.isin(fixed.labels, (1, 2, 3))))
    errors = apply_affine(found.matrix, brain) - apply_affine(motion, brain)
    return found, np.linalg.norm(errors, axis=1).mean()


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_a_move_of_30_mm_and_15_degrees_is_found(seed, case):
    motion = random_motion(30, 15, seed)
    found, error = registered(*scans(case, motion), motion)
    assert error < 0.5
    assert found.trusted
    assert found.rotation_degrees == pytest.approx(15, abs=0.5)


def test_rounding_does_not_decide_which_optimum_is_found():
    """A search over shifts alone ends 18 to 27 mm off under some of these."""
    motion = random_motion(30, 15, 4)
    pair = scans("fixed stripped", motion)
    for random in map(np.random.default_rng, range(0, 18, 3)):

        def rounded(image, random=random):
            return np.float32(image * random.normal(1, 1e-6, image.shape))

        assert registered(*pair, motion, rounded)[1] < 0.5


@pytest.mark.parametrize("seed", [1181, 1183])
def test_a_stripped_brain_is_found_in_a_head_that_turned_by_25_degrees(seed):
    motion = random_motion(30, 25, seed)
    found, error = registered(*scans("fixed stripped", motion, 1180, 1 + seed), motion)
    assert error < 1 and found.trusted


@pytest.mark.parametrize("shape", [(20, 20, 20), (40, 40, 1), (3, 3, 3)])
def test_noise_is_not_trusted(head, shape):
    noise = np.random.default_rng(0).uniform(1, 2, shape).astype(np.float32)
    found = register(head.pd.astype(np.float32), head.affine, noise, head.affine)
    assert not found.trusted
    assert np.isfinite(found.matrix).all()


def test_the_gradients_are_those_of_the_values():
    random = np.random.default_rng(0)
    image = random.random((6, 7, 8), np.float32)
    points = np.column_stack([random.uniform(0, 5, (300, 3)), np.ones(300)])
    values, gradients = sample(image, np.eye(4), points)
    reference = ndimage.map_coordinates(
        image, points[:, :3].T, order=2, prefilter=False, mode="nearest"
    )
    np.testing.assert_allclose(values, reference, atol=1e-6)
    step = np.array([1e-6, -2e-6, 3e-6, 0])
    nudged, _ = sample(image, np.eye(4), points + step)
    np.testing.assert_allclose(nudged - values, gradients @ step[:3], atol=1e-10)
    total, slopes = information(values**2, values, 8)
    change = information(values**2, nudged, 8)[0] - total
    assert change == pytest.approx(slopes @ (nudged - values), rel=1e-3)


def test_interpolation_is_scipys_cubic_spline_and_keeps_padding():
    image = np.random.default_rng(0).uniform(5, 6, (9, 10, 11)).astype(np.float32)
    matrix = random_motion(1, 10, 0)
    values = np.ones_like(image)
    covered = interpolate(image, matrix, values, Workers())
    reference = ndimage.affine_transform(image, matrix, mode="mirror")
    np.testing.assert_allclose(values, reference * covered, atol=1e-4)
    assert 0.5 < covered.mean() < 1
    image[:4] = 0
    interpolate(image, matrix, values, Workers())
    assert not values[:2].any()
