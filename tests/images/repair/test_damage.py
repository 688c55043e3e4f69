"""Defects that lose information are repaired, or named by their cause."""

import numpy as np
import pytest
from images.scans import difference, four_contrasts, load_arrays, said
from scipy import ndimage
from tools import load, load_files, reorient, save

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images.repair.gain import slice_gain
from mrfseg_bids.images.slices import Slices


@pytest.fixture(scope="module")
def thick():
    """A double echo with thick slices, and its affine."""
    images, affine = four_contrasts((2.0, 2.0, 5.0))
    return images["PDw"], images["T2w"], affine


def bright(values, percentile):
    return np.percentile(values[values > values.mean()], percentile).round()


NAMED = {
    "clipped": lambda values: np.minimum(values, bright(values, 80)),
    "overflow": lambda values: (values * 4096 / bright(values, 85)).round() % 4096,
    "few_levels": lambda values: (values / values.max() * 12).round(),
    "split_head": lambda values: np.roll(values, values.shape[1] // 2, axis=1),
}


@pytest.mark.parametrize("code", NAMED)
def test_damage_is_named(thick, tmp_path, code):
    _, t2, affine = thick
    warnings = said(load_arrays(tmp_path, affine, t2=NAMED[code](t2)), "warning")
    assert "t2.nii" in warnings[code]
    assert "wrong_contrast" not in warnings


def test_the_noise_of_an_mp2rage_is_no_overflow(tmp_path):
    images, affine = four_contrasts((2.0, 2.0, 5.0))
    signal = np.clip(2 * images["PDw"] / bright(images["PDw"], 50) - 0.8, 0, 1)
    angle = 1.2 * np.minimum(images["T1w"] / bright(images["T1w"], 90), 1) - 0.8
    noise = np.random.default_rng(0).normal(0, 0.02, (2, *signal.shape, 2)) @ (1, 1j)
    one, two = signal * np.array([np.sin(angle), np.cos(angle)]) + noise
    ratio = (one * two.conj()).real / (abs(one) ** 2 + abs(two) ** 2)
    assert said(load_arrays(tmp_path, affine, t1=np.round(4095 * (ratio + 0.5))), "warning") == {}


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 1), (8, 8, 20), (0.4, 0.4, 1)])
def test_a_wrong_voxel_size_is_named(thick, tmp_path, sizes):
    scan = load_arrays(tmp_path, np.diag([*sizes, 1]), t2=thick[1])
    assert "voxel size" in said(scan, "warning")["voxel_size"]


@pytest.mark.slow
def test_the_cause_replaces_not_a_head(thick, tmp_path, out):
    with pytest.raises(InputError, match=r"voxel size in the header of pd\.nii"):
        segment(save(tmp_path / "pd.nii", thick[0][:, :, ::2], np.eye(4)), output_dir=out)


GAINS = {
    "two passes": (lambda k, _: 1 + 0.06 * (-1) ** k, 0.005, "note"),
    "faint": (lambda k, _: 1 + 0.02 * (-1) ** k, 0.005, "note"),
    "three passes": (lambda k, _: np.array([1, 1.06, 0.95])[k % 3], 0.005, "note"),
    "two slabs": (lambda k, _: 1 + 0.25 * (k > 17), 0.015, "note"),
    "random": (lambda k, _: np.random.default_rng(0).lognormal(0, 0.2, len(k)), 0.04, "warning"),
    "scale factors": (lambda _, values: 4095 / values.max(axis=(0, 1)), 0.04, "note"),
}


@pytest.mark.parametrize("kind", GAINS)
def test_a_gain_that_jumps_between_slices_is_taken_out(thick, tmp_path, kind):
    (pd, _, affine), (make, error, level) = thick, GAINS[kind]
    given = pd * make(np.arange(pd.shape[2]), pd)
    scan = load_arrays(tmp_path, pd=reorient(given, affine, (2, 0, 1), (1, -1, -1)))
    assert "slice_gain" in said(scan, level)
    assert difference(scan.volume.channels[0].T, pd) < error
    restored = scan.volume.channels[0] * scan.channels[0].slice_gain
    np.testing.assert_allclose(restored.T, given, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_many_thin_slices_is_no_gain(thick, seed):
    image = ndimage.zoom(thick[1], (1, 1, 700 / thick[1].shape[2]), order=1)
    noise = np.random.default_rng(seed).normal(0, 0.15 * bright(image, 50), image.shape)
    assert slice_gain(Slices.of(np.abs(image + noise).astype(np.float32), 2), "T2w") is None


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_an_end_slice_of_one_value_is_no_gain(thick, noise):
    image = thick[0][..., :20].astype(np.float32)
    image[..., -1] = image.max() * np.random.default_rng(0).normal(2, noise, image.shape[:2])
    assert slice_gain(Slices.of(image, 2), "PDw") is None


def test_the_slice_gain_is_in_the_written_field(head, tmp_path, out):
    gain = 1 + 0.06 * (-1) ** np.arange(head.pd.shape[2], dtype=np.float32)
    paths = [
        save(tmp_path / f"{n}.nii", e * gain, head.affine) for n, e in enumerate((head.pd, head.t2))
    ]
    result = segment(*paths, output_dir=out, report=False)
    field, corrected = load(result.biasfield["PDw"]), load(result.preproc["PDw"])
    np.testing.assert_allclose(corrected * field, head.pd * gain, rtol=2e-3, atol=0.5)
    np.testing.assert_allclose(field[24, 28, 20] / field[24, 28, 21], 1.06 / 0.94, rtol=0.02)


def stacked(first, second):
    return np.concatenate([first, second], axis=2)


def interleaved(first, second):
    return np.stack([first, second], axis=3).reshape(*first.shape[:2], -1)


@pytest.mark.parametrize("join", [stacked, interleaved])
@pytest.mark.parametrize("flip", [1, -1])
def test_echoes_in_one_3d_array_are_unstacked(thick, tmp_path, join, flip):
    (pd, affine), (t2, _) = (reorient(e, thick[2], (0, 1, 2), (1, 1, flip)) for e in thick[:2])
    scan = load_arrays(tmp_path, affine, t2=join(*(pd, t2)[::flip]))
    np.testing.assert_array_equal(scan.volume.channels, [thick[0].T, thick[1].T])
    np.testing.assert_allclose(scan.grid.stored_affine, affine)
    assert scan.grid.stored_shape == pd.shape
    assert [channel.index for channel in scan.channels] == [0, 1][::flip]
    assert "stacked" in said(scan)


def test_stacks_that_are_no_double_echo_are_refused(thick, tmp_path):
    pd, t2, affine = thick
    again = t2 + np.random.default_rng(0).normal(0, 10, t2.shape)
    for images, cause in (
        ({"t2": np.concatenate([pd, t2, t2 / 2], axis=2)}, "holds 3 images in one 3D array"),
        ({"t1": stacked(pd, t2)}, "holds 2 images in one 3D array"),
        ({"t2": stacked(t2, again)}, "unclear which"),
        ({"pd": pd, "t2": stacked(pd + again / 9, t2)}, "one file holds two"),
    ):
        with pytest.raises(InputError, match=cause):
            load_arrays(tmp_path, affine, **images)


@pytest.mark.parametrize("count", [4, 5, 6])
def test_a_train_of_echoes_is_refused_with_their_number(thick, tmp_path, count):
    pd, t2, affine = thick
    train = [pd + (t2 - pd) * late for late in np.linspace(0, 1, count)]
    with pytest.raises(InputError, match=f"holds {count} images in one 3D array"):
        load_arrays(tmp_path, affine, t2=np.concatenate(train, axis=2))


def test_four_contrasts_in_turns_are_refused_with_their_number(tmp_path):
    images, affine = four_contrasts((2.0, 2.0, 5.0))
    turns = np.stack([images[name] for name in ("PDw", "T2w", "FLAIR", "T1w")], axis=3)
    with pytest.raises(InputError, match="holds 4 images in one 3D array, slice by slice"):
        load_arrays(tmp_path, affine, t2=turns.reshape(*turns.shape[:2], -1))


def without(*slices):
    return lambda values: values * ~np.isin(np.arange(values.shape[2]), slices)


LOST = {
    "blank": (without(13), "slice 13;"),
    "two blank": (without(13, 14), "slices 13, 14;"),
    "NaN": (lambda values: np.where(without(20)(values + 1), values, np.nan), "slice 20;"),
    "copied": (
        lambda values: np.insert(np.delete(values, 16, 2), 16, values[..., 15], 2),
        "slice 16;",
    ),
    "dropped": (lambda values: np.delete(values, 12, 2), "slice 12 "),
    "two dropped": (lambda values: np.delete(values, [11, 22], 2), "slices 11, 22 "),
}


@pytest.mark.parametrize("echo", ["pd", "t2"])
@pytest.mark.parametrize("kind", LOST)
def test_lost_slices_are_named_and_filled_in(thick, tmp_path, kind, echo):
    images, (change, named) = {"pd": thick[0], "t2": thick[1]}, LOST[kind]
    scan = load_arrays(tmp_path, thick[2], **images | {echo: change(images[echo])})
    warnings = said(scan, "warning")
    assert list(warnings) == ["lost_slices"]
    assert named in warnings["lost_slices"]
    for loaded, clean in zip(scan.volume.channels, images.values(), strict=True):
        changed = np.flatnonzero((clean != loaded.T).any(axis=(0, 1)))
        assert len(changed) <= 2
        assert difference(loaded.T, clean) < 0.04


@pytest.mark.parametrize(
    ("lost", "code"), [(range(12, 17), "lost_slices"), (range(6), "uncovered")]
)
def test_what_cannot_be_filled_in_is_left_out_of_both_echoes(thick, tmp_path, lost, code):
    scan = load_arrays(tmp_path, thick[2], pd=thick[0], t2=without(*lost)(thick[1]))
    assert code in said(scan, "warning")
    assert not scan.volume.channels[:, list(lost)].any()


MISNAMED = [("T2w", "FLAIR"), ("T2w", "T1w"), ("PDw", "FLAIR"), ("T1w", "T2w"), ("FLAIR", "T2w")]


@pytest.mark.parametrize(("name", "truth"), MISNAMED)
def test_an_image_under_a_wrong_name_is_named_for_what_it_is(tmp_path, name, truth):
    images, affine = four_contrasts((2.0, 2.0, 5.0))
    given = {"pd": images["PDw"]} if name == "T2w" else {}
    scan = load_arrays(tmp_path, affine, **given, **{name.lower().rstrip("w"): images[truth]})
    assert f"looks like a {truth} image" in said(scan, "warning")["wrong_contrast"]
    assert "swapped" not in said(scan)


@pytest.mark.parametrize("condition", [{}, {"ventricles": 25}, {"mass": 80}, {"scalp": False}])
def test_clean_heads_get_no_finding(tmp_path, condition):
    images, affine = four_contrasts(**condition)
    named = {name.lower().rstrip("w"): values for name, values in images.items()}
    assert load_arrays(tmp_path, affine, align=False, **named).findings == ()


@pytest.mark.slow
@pytest.mark.parametrize("dataset", ["heads", "clinic"])
def test_no_shared_head_gets_a_warning(request, dataset):
    root = request.getfixturevalue(dataset)
    folders = [*root.glob("sub-*/anat"), *root.glob("sub-*/ses-*/anat")]
    assert folders
    for folder in folders:
        files = {p.name.split("_")[-1].split(".")[0]: p for p in folder.glob("*.nii.gz")}
        scan = load_files(**{name.lower().rstrip("w"): path for name, path in files.items()})
        assert not said(scan, "warning"), folder
