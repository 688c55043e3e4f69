"""Text, phase, wrong spacings, shoulders and slabs: the clean head's result, or the true cause."""

import nibabel as nib
import numpy as np
import pytest
from images.old_archives import (
    as_phase,
    coronal_slab,
    on_shoulders,
    with_spacings_exchanged,
    with_text,
)
from images.scans import difference, four_contrasts, load_arrays, said
from tools import save

from mrfseg_bids import segment
from mrfseg_bids.errors import InputError
from mrfseg_bids.images.clean import read_frames
from mrfseg_bids.images.repair.text import erase_text
from mrfseg_bids.inputs.scan import Source

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VOXEL = (2.0, 2.0, 5.0)


@pytest.fixture(scope="module")
def thick():
    return four_contrasts(VOXEL, field_of_view=(240, 260, 190))


def run(folder, **images):
    """Segment pairs of an array and its affine. Return GM, WM and CSF in ml, and the flags."""
    paths = {n: save(folder / f"{n}.nii", a.astype("f4"), own) for n, (a, own) in images.items()}
    result = segment(**paths, output_dir=folder / "out", threads=1, report=False)
    warnings = {one.code for one in result.findings if one.level == "warning"}
    notes = {one.code for one in result.findings} - warnings
    return np.array([result.volumes_ml[name] for name in ("GM", "WM", "CSF")]), warnings, notes


@pytest.mark.parametrize("value", ["highest", "tissue", 4095, 32767, -32768])
@pytest.mark.parametrize(("axis", "changing"), [(2, False), (2, True), (0, False)])
def test_text_is_erased_and_the_head_is_left_alone(thick, tmp_path, value, axis, changing):
    images, affine = thick
    t2 = images["T2w"]
    value = {"highest": t2.max(), "tissue": np.percentile(t2, 97).round()}.get(value, value)
    marked = with_text(t2, value, axis, changing, lines=(2, 11) if axis else (30,))
    scan = load_arrays(tmp_path, affine, t2=marked)
    assert said(scan).keys() == {"padding", "single_echo"}
    assert "text" in said(scan, "note")["padding"]
    found, text = scan.volume.channels[0].T, marked != t2
    assert np.percentile(found[text], 99) < 0.25 * t2.max()
    assert np.mean(found[~text] != t2[~text]) < 1e-4


def test_text_across_the_brain_is_a_warning(thick, tmp_path):
    images, affine = thick
    marked = images["T2w"].copy()
    marked[5:-5:4, 50:80] = 4095
    assert "it hid" in said(load_arrays(tmp_path, affine, t2=marked), "warning")["clipped"]


def test_a_slice_that_is_filled_with_the_value_of_the_text_is_no_text(thick):
    images, _ = thick
    marked = with_text(images["T2w"], 4095)
    marked[..., -1] = 4095
    assert list(erase_text(values := marked.T.copy(), "t2"))
    assert (values[-1] == 4095).all()
    assert values[:-1].max() == images["T2w"][..., :-1].max()


@pytest.mark.parametrize("contrast", ["PDw", "T2w", "T1w", "FLAIR"])
def test_a_clipped_scalp_is_neither_text_nor_phase(thick, tmp_path, contrast):
    image = thick[0][contrast]
    clipped = np.minimum(image, np.percentile(image, 90))
    path = save(tmp_path / "image.nii", clipped, thick[1])
    np.testing.assert_array_equal(read_frames(Source(path, ""))[0][0].values.T, clipped)


PHASES = {
    "radians": lambda angle, head: angle,
    "signed": lambda angle, head: np.round(angle / np.pi * 4095),
    "unsigned": lambda angle, head: np.round((angle / np.pi + 1) * 2047.5),
    "masked": lambda angle, head: np.round(angle * 1000) * head,
}


@pytest.mark.parametrize(
    ("form", "turns"), [*((form, 2.0) for form in PHASES), ("signed", 0.1), ("unsigned", 5.0)]
)
def test_a_phase_image_is_refused_as_one(thick, tmp_path, form, turns):
    (images, affine), t2 = thick, thick[0]["T2w"]
    phase = PHASES[form](as_phase(t2, affine, turns), t2 > t2.mean())
    with pytest.raises(InputError, match=r"t2\.nii is a phase image"):
        load_arrays(tmp_path, affine, pd=images["PDw"], t2=phase)


@pytest.mark.parametrize(("other", "share"), [("t2", 5 / 6), ("t1", 0.9), ("t1", 0.7), ("t1", 1.2)])
def test_a_channel_whose_spacing_is_wrong_is_stretched_and_named(thick, tmp_path, other, share):
    images, affine = thick
    image = images[f"{other.upper()}w"]
    wrong = affine @ np.diag([1, 1, share, 1])
    scan = load_arrays(tmp_path, affine, pd=images["PDw"], **{other: (image, wrong)})
    assert said(scan, "warning").keys() == {"voxel_size"}
    needed = said(scan)["voxel_size"].partition(f"{other}.nii has ")[2].partition(" mm")[0]
    assert [float(mm) for mm in needed.split(" x ")] == pytest.approx(VOXEL, rel=0.02)
    assert difference(scan.volume.channels[1].T, image) < 0.06


def real(request, dataset, subject, **suffixes):
    folder = request.getfixturevalue(dataset) / f"sub-{subject}/anat"
    paths = {name: folder / f"sub-{subject}_{suffix}.nii.gz" for name, suffix in suffixes.items()}
    images = {name: nib.as_closest_canonical(nib.load(path)) for name, path in paths.items()}
    return {name: (image.get_fdata(dtype="f4"), image.affine) for name, image in images.items()}


HEADS = {
    "rire001": ("heads", {"pd": "PDw", "t2": "T2w"}),
    "rire002": ("heads", {"pd": "PDw", "t2": "T2w"}),
    "simtse05": ("cohort", {"pd": "PDw", "t2": "T2w"}),
    "thick1": ("clinic", {"flair": "FLAIR", "t1": "T1w"}),
    "wholehead": ("cohort", {"t1": "T1w"}),
}


def heads(*names):
    slow = (pytest.param(name, marks=pytest.mark.slow) for name in names)
    return pytest.mark.parametrize("scan", ["simulated", *slow], indirect=True)


@pytest.fixture(scope="module")
def scan(request, tmp_path_factory):
    """A head's images, and its volumes and warnings when it is clean."""
    if request.param in HEADS:
        dataset, suffixes = HEADS[request.param]
        images = real(request, dataset, request.param, **suffixes)
    else:
        arrays, affine = four_contrasts((2.5, 2.5, 4.0), field_of_view=(230, 240, 180))
        images = {"pd": (arrays["PDw"], affine), "t2": (arrays["T2w"], affine)}
    return images, *run(tmp_path_factory.mktemp("clean"), **images)[:2]


@heads(*HEADS)
def test_text_leaves_the_volumes(scan, tmp_path):
    images, volumes, warnings = scan
    found = run(tmp_path, **{n: (with_text(a, a.max()), own) for n, (a, own) in images.items()})
    assert found[0] == pytest.approx(volumes, rel=0.01)
    assert found[1] == warnings


@heads(*HEADS)
def test_phase_is_named(scan, tmp_path):
    with pytest.raises(InputError, match="is a phase image"):
        run(tmp_path, **{n: (as_phase(*image), image[1]) for n, image in scan[0].items()})


@heads("rire001", "rire002", "wholehead")
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_exchanged_spacings_are_named(scan, tmp_path, axes):
    images, volumes, warnings = scan
    found = run(tmp_path, **{n: with_spacings_exchanged(*one, *axes) for n, one in images.items()})
    assert found[1] - warnings == {"voxel_size"}
    assert found[0][:2] == pytest.approx(volumes[:2], rel=0.04)


@heads("rire001", "thick1")
@pytest.mark.parametrize(("count", "share"), [(1, 5 / 6), (2, 0.65)])
def test_a_lost_gap_is_named(scan, tmp_path, count, share):
    images, _, warnings = scan
    lost = {n: (a, own @ np.diag([1, 1, share, 1])) for n, (a, own) in [*images.items()][:count]}
    found = run(tmp_path, **images | lost)[1] - warnings
    assert "voxel_size" in found
    assert not found & {"alignment_failed", "misaligned", "poor_match", "motion"}


@heads("simtse05", "wholehead")
def test_shoulders_leave_the_volumes(scan, tmp_path):
    images, volumes, warnings = scan
    found = run(tmp_path, **{name: on_shoulders(*image) for name, image in images.items()})
    assert found[0] == pytest.approx(volumes, rel=0.03)
    assert found[1] <= warnings


@heads("rire001", "rire002", "thick1")
def test_a_slab_is_partial_and_has_no_motion(scan, tmp_path):
    images, _, warnings = scan
    *_, last = images
    found = run(tmp_path, **images | {last: coronal_slab(*images[last])})
    assert found[1] <= warnings
    assert {"uncovered", "partial"} <= found[2]


def test_zeros_around_noisy_air_are_no_sign_of_motion(tmp_path):
    images, affine = four_contrasts(noise=0.08, field_of_view=(200, 300, 190))
    padded = np.pad(images["PDw"], ((30, 30), (0, 0), (0, 0)))
    assert "motion" not in run(tmp_path, pd=(padded, affine))[1]
