"""Resampling onto the atlas's grid neither aliases nor changes a volume."""

import numpy as np
import pytest
from nibabel.affines import from_matvec

from mrfseg_bids.engine.grids.lattice import Lattice, transform, whole
from mrfseg_bids.engine.transforms.warp import Warp
from mrfseg_bids.engine.types import Atlas, Normalisation, Volume
from mrfseg_bids.images.standard import Resampler, standard_grid

SHAPE = 21, 25, 23
ATLAS = Atlas(*np.zeros((3, *SHAPE), np.uint8), from_matvec(np.eye(3), (-10, -12, -8)))


def resampler(shape, voxel, to_scan):
    nodes = Lattice.over(whole(SHAPE)).with_step(2)
    places = transform(to_scan, nodes.points()).reshape(3, *nodes.shape)
    volume = Volume(np.zeros((1, *shape), np.float32), ("T1w",), np.diag([voxel] * 3 + [1]))
    return Resampler(volume, Normalisation(None, Warp(nodes, places)), ATLAS)


@pytest.mark.parametrize(("voxel", "mm"), [(1.0, 2), (0.5, 1)])
def test_stripes_finer_than_the_grid_do_not_alias(voxel, mm):
    stripes = np.indices((50, 50, 50))[1] % 2 * np.float32(1)
    found = resampler(stripes.shape, voxel, np.diag([1 / voxel] * 3 + [1])).resampled(stripes, mm)
    assert found.shape == standard_grid(ATLAS, mm).shape
    assert np.abs(found[2:-2, 2:-2, 2:-2] - 0.5).max() < 0.01


@pytest.mark.parametrize("mm", [1, 2])
def test_a_modulated_map_keeps_its_volume_and_its_place(mm):
    to_scan = from_matvec(np.diag([0.6, 0.5, 0.7]), (1, 2, 0))
    distances = np.linalg.norm(
        np.moveaxis(np.indices((16, 16, 16)), 0, -1) - (6.5, 6.5, 8), axis=-1
    )
    values = np.uint8(255 * (4 - distances).clip(0, 1))
    found = resampler(values.shape, 2.0, to_scan).resampled(values, mm, modulated=True)
    assert found.sum() * mm**3 == pytest.approx(values.sum() * 8, rel=0.01)
    stored = standard_grid(ATLAS, mm).to_stored(found)
    centre = mm * np.average(np.indices(stored.shape).reshape(3, -1), 1, stored.ravel())
    np.testing.assert_allclose(transform(to_scan, centre[:, None])[:, 0], (6.5, 6.5, 8), atol=0.05)


def test_what_the_scan_does_not_cover_is_zero():
    found = resampler((10, 25, 23), 1.0, np.eye(4)).resampled(np.ones((10, 25, 23), "f4"), 1)
    assert found[..., :10].all() and not found[..., 10:].any()
