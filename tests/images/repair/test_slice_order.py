"""Slices that do not continue their neighbours are put right, or named."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from images.scans import four_contrasts, load_arrays, said
from scipy import ndimage
from tools import load_files, reorient, save

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images import load_scan
from mrfseg_bids.inputs.scan import Scan

THICK = (2.0, 2.0, 5.0)


@pytest.fixture(scope="module")
def thick():
    """A double echo with 40 thick slices, and its affine."""
    images, affine = four_contrasts(THICK)
    return images["PDw"], images["T2w"], affine


def passes(*firsts):
    return lambda count: np.concatenate([np.arange(n, count, len(firsts)) for n in firsts])


def by_name(first):
    return lambda count: sorted(range(count), key=lambda n: str(n + first))


def swapped(*pairs):
    others = dict(pairs) | {second: first for first, second in pairs}
    return lambda count: [others.get(n, n) for n in range(count)]


def reversed_block(start, stop):
    return swapped(*zip(range(start, (start + stop) // 2), range(stop - 1, 0, -1), strict=False))


ORDERS = {
    "two passes": (passes(0, 1), "2 interleaved passes"),
    "even first": (passes(1, 0), "2 interleaved passes"),
    "three passes": (passes(0, 1, 2), "3 interleaved passes"),
    "four passes": (passes(0, 2, 1, 3), "4 interleaved passes"),
    "names from 1": (by_name(1), "files' names"),
    "names from 0": (by_name(0), "files' names"),
    "neighbours": (swapped((20, 21)), "slices 20, 21 lay"),
    "two pairs": (swapped((12, 25), (16, 29)), "slices 12, 16, 25, 29 lay"),
    "a block": (reversed_block(14, 24), "10 slices between 14 and 23 lay"),
    "most of the head": (reversed_block(4, 31), "26 slices between 4 and 30 lay"),
}


def shuffled(values, order, axis=2):
    return values.take(order(values.shape[axis]), axis)


def assert_loaded(scan, *images):
    np.testing.assert_array_equal(scan.volume.channels, [image.T for image in images])


@pytest.mark.parametrize("both", [True, False])
@pytest.mark.parametrize("kind", ORDERS)
def test_slices_are_sorted(thick, tmp_path, kind, both):
    (pd, t2, affine), (order, named) = thick, ORDERS[kind]
    scan = load_arrays(
        tmp_path, affine, pd=shuffled(pd, order) if both else pd, t2=shuffled(t2, order)
    )
    assert_loaded(scan, pd, t2)
    np.testing.assert_allclose(scan.grid.stored_affine, affine)
    assert said(scan).keys() == said(scan, "note").keys() == {"slice_order"}
    assert named in said(scan)["slice_order"]


@pytest.mark.parametrize("kind", ["two passes", "names from 1", "a block"])
@pytest.mark.parametrize("contrast", ["PDw", "T2w", "T1w", "FLAIR"])
def test_a_lone_image_is_sorted_however_it_is_stored(tmp_path, contrast, kind):
    images, affine = four_contrasts(THICK, scalp=contrast != "FLAIR")
    values, affine = reorient(images[contrast], affine, (1, 2, 0), (1, -1, -1))
    given = {contrast.lower().rstrip("w"): shuffled(values, ORDERS[kind][0], 0)}
    scan = load_arrays(tmp_path, affine, **given)
    assert_loaded(scan, images[contrast])
    assert not said(scan, "warning")


@pytest.mark.parametrize(("axis", "level"), [(0, "warning"), (1, "note"), (2, "note")])
def test_only_left_and_right_stay_unsure(tmp_path, axis, level):
    images, affine = four_contrasts()
    scan = load_arrays(tmp_path, affine, t1=shuffled(images["T1w"], passes(0, 1), axis))
    assert_loaded(scan, images["T1w"])
    assert ("left and right are unsure" in said(scan, level)["slice_order"]) == (axis == 0)


@pytest.mark.parametrize("kind", ["two passes", "names from 1"])
def test_descending_slices_do_not_turn_the_head_upside_down(thick, tmp_path, kind):
    scan = load_arrays(tmp_path, thick[2], t2=shuffled(thick[1][..., ::-1], ORDERS[kind][0]))
    assert_loaded(scan, thick[1])
    assert "against the header's direction" in said(scan, "warning")["slice_order"]


@pytest.mark.parametrize("kind", ["two passes", "names from 1"])
@pytest.mark.parametrize("join", [lambda both: np.stack(both, 3), lambda both: np.dstack(both)])
def test_two_echoes_in_one_file_are_sorted(thick, tmp_path, join, kind):
    pd, t2, affine = thick
    scan = load_arrays(tmp_path, affine, t2=join([shuffled(e, ORDERS[kind][0]) for e in (pd, t2)]))
    assert_loaded(scan, pd, t2)
    assert not said(scan, "warning")


def test_a_stack_in_the_order_of_its_names_is_sorted_and_unstacked(thick, tmp_path):
    pd, t2, affine = thick
    assert_loaded(
        load_arrays(tmp_path, affine, t2=shuffled(np.dstack([pd, t2]), by_name(1))), pd, t2
    )


UNSURE = {
    "upper part reversed": reversed_block(18, 40),
    "upper half first": lambda count: np.roll(np.arange(4, 30), 13),
    "a slice of air amid the head": swapped((18, 39)),
}


@pytest.mark.parametrize("kind", UNSURE)
def test_what_is_not_certain_is_named_and_left(thick, tmp_path, kind):
    given = shuffled(thick[1], UNSURE[kind])
    scan = load_arrays(tmp_path, thick[2], t2=given)
    assert_loaded(scan, given)
    assert list(said(scan, "warning")) == ["slice_order"]
    assert "do not continue their neighbours" in said(scan)["slice_order"]


def test_a_head_that_moved_between_passes_is_doubted_but_not_refused(thick, tmp_path):
    moved = thick[1].copy()
    moved[..., 1::2] = np.roll(moved[..., 1::2], 4, axis=0)
    scan = load_arrays(tmp_path, thick[2], t2=moved)
    assert_loaded(scan, moved)
    assert "the head moved" in said(scan, "warning")["slice_order"]


def test_slices_in_no_order_are_refused(thick, tmp_path):
    with pytest.raises(InputError, match=r"t2\.nii, \d+ slices between .* in the wrong order"):
        load_arrays(tmp_path, thick[2], t2=shuffled(thick[1], np.random.default_rng(0).permutation))


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.parametrize("wrong", [[14], [11, 20, 21], [0, 1, 30], range(1, 30, 2), range(15)])
def test_exchanged_echoes_are_put_back(thick, tmp_path, wrong, in_one_file):
    pd, t2, affine = thick
    mixed = np.where(np.isin(np.arange(pd.shape[2]), wrong), [t2, pd], [pd, t2])
    given = {"t2": np.stack(mixed, 3)} if in_one_file else {"pd": mixed[0], "t2": mixed[1]}
    scan = load_arrays(tmp_path, affine, **given)
    assert_loaded(scan, pd, t2)
    assert not said(scan, "warning") and "slice_gain" not in said(scan)
    assert str(wrong[-1]) in said(scan)["slice_order"]


@pytest.mark.parametrize("name", ["t2", "t1"])
@pytest.mark.parametrize("shape", [(2, -1), (3, -1), (-1, 2)])
def test_volumes_that_are_parts_of_one_head_are_refused(thick, tmp_path, name, shape):
    parts = thick[1][..., :36].reshape(*thick[1].shape[:2], *shape)
    with pytest.raises(InputError, match="different slices of one head"):
        load_arrays(tmp_path, thick[2], **{name: parts.swapaxes(2, 3) if shape[0] > 0 else parts})


def resampled(values, places):
    """Interpolate linearly between slices, and round."""
    weights = [np.interp(places, range(values.shape[2]), row) for row in np.eye(values.shape[2])]
    return (values @ np.array(weights)).round().astype(np.int16)


def without(values, lost):
    kept = np.setdiff1d(range(values.shape[2]), lost)
    return resampled(values[..., kept], np.interp(range(values.shape[2]), kept, range(len(kept))))


@pytest.mark.parametrize("lost", [[17], [10, 16, 17, 24]])
def test_slices_that_a_converter_interpolated_are_named(thick, tmp_path, lost):
    warnings = said(load_arrays(tmp_path, thick[2], t2=without(thick[1], lost)), "warning")
    assert list(warnings) == ["lost_slices"]
    assert f" {', '.join(map(str, lost))};" in warnings["lost_slices"]


def test_a_file_that_dcm2niix_resampled_is_known_by_its_name(thick, tmp_path):
    scan = load_files(t2=save(tmp_path / "t2_Eq_1.nii", thick[1], thick[2]))
    assert "resampled to even distances" in said(scan, "warning")["lost_slices"]


@pytest.mark.parametrize("factor", [1.25, 1.5, 1.9, 2, 2.5])
def test_an_upsampled_head_has_lost_nothing(thick, tmp_path, factor):
    values = resampled(thick[1], np.arange(0, thick[1].shape[2] - 1, 1 / factor))
    scan = load_arrays(tmp_path, thick[2] @ np.diag([1, 1, 1 / factor, 1]), t2=values)
    assert not said(scan).keys() & {"lost_slices", "slice_order"}


def test_a_neck_that_was_padded_by_reflection_is_no_disorder(thick, tmp_path):
    neck = np.pad(thick[1][..., :4], ((0, 0), (0, 0), (20, 0)), "reflect")[..., :20]
    assert not said(load_arrays(tmp_path, thick[2], t2=np.dstack([neck, thick[1]])), "warning")


def load_masked(folder, affine, brain, lesion, **images):
    files = {name: save(folder / f"{name}.nii", data, affine) for name, data in images.items()}
    lesion = save(folder / "lesion.nii", lesion.astype(np.uint8), affine)
    brain = save(folder / "brain.nii", brain.astype(np.uint8), affine)
    return load_scan(replace(Scan.from_files(**files), lesion_mask=lesion), brain)


@pytest.mark.parametrize("drawn_on_file", [True, False])
@pytest.mark.parametrize("both", [True, False])
def test_masks_end_up_in_the_order_of_the_head(thick, tmp_path, both, drawn_on_file):
    (pd, t2, affine), order = thick, passes(0, 1)
    brain = ndimage.binary_erosion(ndimage.binary_fill_holes(pd > pd.mean()), iterations=2)
    offsets = np.indices(pd.shape).T - np.divide(pd.shape, 2)
    lesion = np.linalg.norm(offsets * THICK, axis=3).T < 14
    masks = (shuffled(mask, order) if drawn_on_file else mask for mask in (brain, lesion))
    echoes = {"pd": shuffled(pd, order) if both else pd, "t2": shuffled(t2, order)}
    scan = load_masked(tmp_path, affine, *masks, **echoes)
    assert np.array_equal(scan.volume.mask.T, brain)
    assert np.array_equal(scan.volume.lesions.T, lesion)
    assert not said(scan, "warning")


def test_a_mask_that_does_not_show_its_order_is_doubted(thick, tmp_path):
    (_, t2, affine), lesion = thick, np.zeros(thick[1].shape, np.uint8)
    lesion[40:44, 50:54, 10] = 1
    scan = load_masked(tmp_path, affine, t2 > 0, lesion, t2=shuffled(t2, passes(0, 1)))
    assert scan.volume.lesions[20].sum() == 16
    assert "It was sorted too" in said(scan, "warning")["lesion_mask_grid"]


@pytest.mark.slow
def test_a_fit_that_fails_blames_the_order(thick, tmp_path, out):
    noise = np.random.default_rng(0).normal(0, 1, thick[1].shape)
    texture = ndimage.gaussian_filter(noise, 1.5) * 2000 + 500
    given = shuffled(texture.clip(0).astype(np.float32), reversed_block(18, 40))
    with pytest.raises(
        InputError, match=r"do not continue their neighbours.* The fit then stopped"
    ):
        segment(t2=save(tmp_path / "t2.nii", given, thick[2]), output_dir=out)


@pytest.mark.slow
@pytest.mark.parametrize("dataset", ["heads", "clinic", "cohort"])
def test_no_real_image_seems_out_of_order(request, dataset):
    paths = sorted(request.getfixturevalue(dataset).glob("sub-*/**/anat/*.nii.gz"))
    assert paths
    for path in paths:
        assert not said(load_files(t2=path)).keys() & {"slice_order", "lost_slices"}, path


@pytest.mark.slow
@pytest.mark.parametrize("subject", ["rire001", "rire002", "simharsh", "sri24"])
def test_real_echoes_are_put_right(heads, tmp_path, subject):
    paths = (heads / f"sub-{subject}/anat/sub-{subject}_{name}.nii.gz" for name in ("PDw", "T2w"))
    images = [nib.as_closest_canonical(nib.load(path)) for path in paths]
    (pd, t2), affine = (image.get_fdata(dtype="f4") for image in images), images[0].affine
    clean, count = load_arrays(tmp_path, affine, pd=pd, t2=t2).volume.channels, pd.shape[2]
    wrong = np.isin(range(count), [count // 3, count // 2, count // 2 + 1])
    damaged = [np.where(wrong, [t2, pd], [pd, t2])]
    for order in passes(0, 1), passes(0, 1, 2), by_name(1), swapped((count // 3, count // 2)):
        damaged.append([shuffled(echo, order) for echo in (pd, t2)])
    for first, second in damaged:
        scan = load_arrays(tmp_path, affine, pd=first, t2=second)
        np.testing.assert_array_equal(scan.volume.channels, clean)
        assert not said(scan, "warning")
    scan = load_arrays(tmp_path, affine, t2=without(t2, [count // 2]))
    assert f"slice {count // 2};" in said(scan, "warning")["lost_slices"]
