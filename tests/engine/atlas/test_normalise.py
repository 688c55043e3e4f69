from dataclasses import replace

import numpy as np
import pytest

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.engine.atlas.normalisation import normalise
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.grids.lattice import Lattice, transform, whole, within
from mrfseg_bids.engine.grids.trilinear import sample
from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.transforms.jacobian import jacobian_determinant
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

HEADS = {
    "usual": {"voxel": 4.0},
    "wide ventricles": {"voxel": 3.0, "ventricles": 20},
    "thick slices": {"voxel": (2, 2, 7)},
    "slab": {"voxel": 3.0, "field_of_view": (200, 240, 70)},
}


def warped(volume, result, threads=1):
    with Workers(threads) as workers:
        return normalise(volume, result, load_atlas(), workers)


def fitted(name):
    volume = simulate_head(**HEADS[name]).volume
    result = fit(volume, load_atlas(), Options())
    return volume, result, warped(volume, result)


@pytest.fixture(scope="module")
def usual():
    return fitted("usual")


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name != "usual")) for name in HEADS],
)
def any_head(request, usual):
    return usual if request.param == "usual" else fitted(request.param)


def in_atlas(volume, warp, values):
    """Maps at the inverse's nodes, with zeros where the scan has no voxel."""
    voxels = warp.to_scan.places.reshape(3, -1)
    return sample(values, voxels) * within(voxels + 0.5, np.add(volume.shape, 1))


def test_both_ways_cover_their_grids_and_fold_nowhere(any_head):
    volume, _, warp = any_head
    for way, shape in ((warp.to_atlas, volume.shape), (warp.to_scan, load_atlas().gm.shape)):
        assert (way.nodes.first <= 0).all()
        assert (way.nodes.last >= np.subtract(shape, 1)).all()
        slopes = np.array([np.gradient(own) for own in way.places])
        determinants = np.linalg.det(slopes.T) * np.linalg.det(volume.affine)
        assert determinants.min() > 0


def test_each_way_undoes_the_other(any_head):
    volume, result, warp = any_head
    voxels = np.argwhere(np.isin(result.labels, (GM.label, WM.label))).T
    places = transform(np.linalg.inv(load_atlas().affine), warp.to_atlas.at(voxels))
    mm = np.linalg.norm(volume.affine[:3, :3] @ (warp.to_scan.at(places) - voxels), axis=0)
    assert mm.mean() < 0.1
    assert np.percentile(mm, 99) < 0.5


def test_modulated_maps_keep_their_volumes(any_head):
    volume, result, warp = any_head
    maps, nodes = np.array([result.maps[GM], result.maps[WM]]), warp.to_scan.nodes
    jacobian = jacobian_determinant(warp.to_scan, nodes)
    sums = in_atlas(volume, warp, maps) @ jacobian.ravel().astype(float)
    np.testing.assert_allclose(sums * nodes.step.prod(), maps.sum(axis=(1, 2, 3)), rtol=0.01)


def test_the_warp_matches_the_atlas_better_than_the_fit_s_own(usual):
    volume, result, warp = usual
    atlas, voxels = load_atlas(), Lattice.over(whole(volume.shape))
    fine, coarse = (
        sample(atlas.wm[None], way.on(voxels).reshape(3, -1), atlas.affine[:3, 3])
        - result.maps[WM].ravel()
        for way in (warp.to_atlas, result.to_atlas)
    )
    assert np.square(fine).sum() < 0.8 * np.square(coarse).sum()


def test_threads_change_nothing(usual):
    volume, result, warp = usual
    other = warped(volume, result, threads=3)
    np.testing.assert_array_equal(other.to_atlas.places, warp.to_atlas.places)
    np.testing.assert_array_equal(other.to_scan.places, warp.to_scan.places)


def test_a_mass_does_not_pull_whether_it_is_ours_or_the_user_s(usual):
    volume, result, warp = usual
    voxels = Lattice.over(whole(volume.shape))
    places = warp.to_atlas.on(voxels)
    mass = (np.linalg.norm(places.T - (34, 0, 26), axis=-1).T < 22) & result.brain_mask()

    def filled_with(tissue):
        maps = {LESION: np.zeros_like(result.labels)} | result.maps
        maps = {t: np.where(mass, np.uint8(FULL * (t == tissue)), m) for t, m in maps.items()}
        return replace(result, maps=maps)

    ours = warped(volume, filled_with(LESION)).to_atlas.on(voxels)
    users = warped(replace(volume, lesions=mass), filled_with(CSF)).to_atlas.on(voxels)
    unmasked = warped(volume, filled_with(CSF)).to_atlas.on(voxels)
    np.testing.assert_array_equal(ours, users)
    moved, pulled = (np.linalg.norm(own - places, axis=0)[mass].mean() for own in (ours, unmasked))
    assert moved < 1.5 < pulled / 2
