"""Cropping or padding air, or faint noise, leaves the loaded channels as they were."""

import numpy as np
import pytest
from images.scans import four_contrasts, load_arrays, said
from nibabel.affines import apply_affine, from_matvec

from mrfseg_bids.images.repair.padding import flatten_padding
from mrfseg_bids.simulation.anatomy import random_motion
from mrfseg_bids.simulation.head import simulate_head


def noisy(values, share=1e-4):
    level = np.abs(values - np.median(values)).max() / 2
    return values + np.random.default_rng(0).normal(0, share * level, values.shape)


#: Each gives a copy, and the index in the original of its first voxel.
COPIES = {
    "cropped": lambda values: (values[3:, 1:-2], (3, 1, 0)),
    "padded": lambda values: (np.pad(values, 3), (-3, -3, -3)),
    "noisy": lambda values: (noisy(values), (0, 0, 0)),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A banded PD that is cut off above and below, a T1w that moved, and what they load as."""
    view = {"voxel": (2.5, 2.5, 4), "field_of_view": (250, 270, 120)}
    pd = simulate_head(contrasts=("PDw",), **view).volume
    t1 = simulate_head(contrasts=("T1w",), scan=1, motion=random_motion(3, 3, 0), **view).volume
    bands = 1 + 0.05 * (-1) ** np.arange(pd.channels.shape[3])
    images = {"pd": (pd.channels[0] * bands, pd.affine), "t1": (t1.channels[0], t1.affine)}
    return images, load_arrays(tmp_path_factory.mktemp("original"), **images)


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_gets_the_same_alignment_and_slice_gain(original, tmp_path, kind):
    images, first = original
    copies = {}
    for name, (values, affine) in images.items():
        values, corner = COPIES[kind](values)
        copies[name] = values, affine @ from_matvec(np.eye(3), corner)
    second = load_arrays(tmp_path, **copies)
    assert said(second).keys() == said(first).keys() >= {"slice_gain"}

    pd = first.volume.channels[0]
    voxels = np.argwhere(pd > pd.mean())
    places = apply_affine(first.volume.affine, voxels)
    moved = (apply_affine(scan.channels[1].alignment.matrix, places) for scan in (first, second))
    assert np.linalg.norm(np.subtract(*moved), axis=1).mean() < 0.02
    before, after = first.volume.channels[:, *voxels.T], second.volume.channels
    after = after[:, *(voxels - corner[::-1]).T]
    assert (np.abs(after - before).mean(axis=1) / before.mean(axis=1) < (3e-4, 3e-3)).all()


@pytest.mark.parametrize(("offset", "rectify"), [(0, False), (0, True), (-700, False)])
def test_noise_on_padding_is_removed(tmp_path, offset, rectify):
    images, affine = four_contrasts()
    inside = images["PDw"] > images["PDw"].mean()
    given = noisy(images["T2w"] * inside)
    scan = load_arrays(tmp_path, affine, t2=(np.abs(given) if rectify else given) + offset)
    assert "faint noise" in said(scan, "note")["padding"]
    loaded = scan.volume.channels[0].T
    assert not loaded[~inside].any()
    np.testing.assert_allclose(loaded[inside], images["T2w"][inside], atol=1e-3 * loaded.max())


@pytest.mark.parametrize("spoilt", [np.s_[:6], np.s_[20, 20:23]])
def test_huge_values_do_not_make_the_head_look_like_faint_noise(spoilt):
    image = noisy(four_contrasts()[0]["T2w"], 0.01).astype(np.float32)
    image[spoilt] = 1e9
    assert not list(flatten_padding(image, "T2w"))


def test_quiet_air_in_whole_numbers_is_no_padding(tmp_path):
    images, affine = four_contrasts()
    air = np.random.default_rng(0).integers(1, 4, images["T2w"].shape)
    given = np.where(images["PDw"] > images["PDw"].mean(), 50 * images["T2w"], air)
    scan = load_arrays(tmp_path, affine, t2=given)
    np.testing.assert_array_equal(scan.volume.channels[0].T, given)
