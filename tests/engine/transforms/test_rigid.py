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


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_a_move_of_30_mm_and_15_degrees_is_found(seed, case):
    motion = random_motion(30, 15, seed)
    fixed = simulate_head(**{"voxel": 3.5, "contrasts": ("PDw",)} | CASES[case][0])
    moving = simulate_head(**{"voxel": 3.5, "scan": 1, "motion": motion} | CASES[case][1]).volume
    found = register(
        fixed.volume.channels[0], fixed.volume.affine, moving.channels[0], moving.affine
    )
    brain = apply_affine(fixed.volume.affine, np.argwhere(np.isin(fixed.labels, (1, 2, 3))))
    errors = apply_affine(found.matrix, brain) - apply_affine(motion, brain)
    assert np.linalg.norm(errors, axis=1).mean() < 0.5
    assert found.trusted
    assert found.rotation_degrees == pytest.approx(15, abs=0.5)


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
