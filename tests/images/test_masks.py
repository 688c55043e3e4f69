"""What of a mask's values counts, and where its voxels lie."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from images.scans import said
from nibabel.affines import from_matvec
from scipy import ndimage
from tools import load_files, reorient, save

from mrfseg_bids.errors import InputError
from mrfseg_bids.images import Grid, load_scan, read_onto
from mrfseg_bids.images.mask_space import check_space
from mrfseg_bids.images.mask_values import as_mask
from mrfseg_bids.images.masks import placement_doubts, read_mask
from mrfseg_bids.inputs.scan import Scan

RESAMPLED = {
    "linear": lambda mask: ndimage.shift(mask, (0.4, 0.3, 0.45), order=1),
    "along one axis": lambda mask: ndimage.shift(mask, (0, 0.3, 0), order=1),
    "spline": lambda mask: ndimage.shift(mask, (0.4, 0.3, 0.45), order=3),
    "clipped spline": lambda mask: ndimage.shift(mask, (0.4, 0.3, 0.45), order=3).clip(0),
    "turned": lambda mask: ndimage.rotate(mask, 9, reshape=False, order=1),
    "blurred": lambda mask: ndimage.gaussian_filter(mask, 0.8),
}


def blobs(width):
    """Lesions, most of them a few times that many voxels across."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(44, 44, 44)), width)
    return np.pad(field > np.quantile(field, 0.93), 4)


def counted(values, voxel_ml=0.001):
    mask, findings = as_mask(values.astype(np.float32), voxel_ml, "The mask")
    return mask, [finding.level for finding in findings]


@pytest.fixture(scope="module")
def brain(head):
    return np.isin(head.truth, (1, 2, 3))


@pytest.mark.parametrize("way", RESAMPLED)
@pytest.mark.parametrize("full", [1, 100, 255])
@pytest.mark.parametrize("what", ["specks", "plaques", "brain"])
def test_a_graded_mask_is_cut_at_half_its_full_value(brain, what, full, way):
    drawn = brain if what == "brain" else blobs(1.2 if what == "specks" else 3)
    values = np.float32(full * RESAMPLED[way](drawn * 1.0))
    values = values.round() if full > 1 else values
    mask, levels = counted(values, 0.064 if what == "brain" else 0.001)
    assert np.array_equal(mask, values > full / 2) and levels == ["note"]


@pytest.mark.parametrize("way", RESAMPLED)
@pytest.mark.parametrize("full", [0.2, 7, 60, 32767])
def test_any_scale_will_do(way, full):
    values = RESAMPLED[way](blobs(4) * 1.0)
    assert counted(full * values)[0].sum() == pytest.approx(np.sum(values > 0.5), rel=0.03)


@pytest.mark.parametrize("width", [1.2, 3])
@pytest.mark.parametrize("codes", [(1, 2, 3), (1, 255, 255), (25, 57, 77), (1, 10, 100), (2, 1, 4)])
def test_label_codes_count_whole(width, codes):
    drawn, table = blobs(width), np.array([0, *codes])
    numbers = ndimage.label(drawn)[0]
    shells = ndimage.distance_transform_cdt(drawn, "taxicab").clip(0, 3)
    for values in (numbers, table[shells], table[(1 + numbers % 3) * drawn]):
        mask, levels = counted(values)
        assert np.array_equal(mask, drawn) and not levels


def test_a_masked_image_counts_whole(head, brain):
    scores = (head.t2 - head.t2[brain].mean()) / head.t2[brain].std()
    for image in (head.pd, head.t2, head.t2 / head.t2.max(), scores):
        assert np.array_equal(counted(image * brain, 0.064)[0], brain)
    padded = np.where(brain, (head.pd - head.pd[brain].mean()) / 100 + 1, -9)
    assert np.array_equal(counted(padded, 0.064)[0], brain)
    core = ndimage.binary_erosion(head.truth == 2)
    assert np.array_equal(counted(head.t2 * core, 0.001)[0], core)


def test_a_map_of_probabilities_keeps_its_scale():
    values = RESAMPLED["blurred"](blobs(1.2) * 1.0)
    assert not counted(0.4 * values)[0].any()
    values[:3, :3, :3] = 255
    assert np.array_equal(counted(values)[0], values > 0.5)


def test_interpolated_codes_get_a_warning():
    drawn = blobs(4)
    values = RESAMPLED["linear"](drawn * (1.0 + ndimage.label(drawn)[0] % 3))
    mask, levels = counted(values)
    assert np.array_equal(mask, values > 0.5) and levels == ["warning"]


@pytest.mark.parametrize("flips", [(1, 1, 1), (-1, 1, -1)])
@pytest.mark.parametrize("kind", ["no codes", "Analyze", "identity"])
def test_labels_without_a_geometry_lie_on_the_images_voxels(head, tmp_path, kind, flips):
    labels, affine = reorient(head.truth, head.affine, (1, 0, 2), flips)
    grid, path = Grid.from_affine(labels.shape, affine), tmp_path / "labels.nii"
    if kind == "Analyze":
        nib.AnalyzeImage(labels, affine).to_filename(path := path.with_suffix(".img"))
    else:
        save(path, labels, np.eye(4) if kind == "identity" else None)
    assert np.array_equal(grid.to_stored(read_onto(path, grid)), labels)
    assert np.array_equal(grid.to_stored(read_mask(path, grid)), labels > 0)
    assert [(f.code, f.level) for f in placement_doubts(path, grid)] == [("orientation", "warning")]


def test_a_brain_mask_without_a_geometry_needs_the_images_shape(files, brain, tmp_path):
    scan = load_files(*files, mask=save(tmp_path / "mask.nii", np.uint8(brain), None))
    assert np.array_equal(scan.grid.to_stored(scan.volume.mask), brain)
    assert "mask.nii has the image's shape" in said(scan, "warning")["orientation"]
    with pytest.raises(InputError, match=r"mask\.nii cannot be placed"):
        load_files(*files, mask=save(tmp_path / "mask.nii", np.uint8(brain[2:]), None))


def box(shape, origin, mm=1, code="aligned"):
    return Grid.from_affine(shape, from_matvec(np.eye(3) * mm, origin), code)


FINE, COARSE = box((197, 233, 189), (-98, -134, -72)), box((99, 117, 95), (-98, -134, -72), 2)
CROP, WHOLE_MM = box((40, 40, 40), (0, -10, 4)), box((181, 217, 181), (-90, -126, -72))
THICK = box((181, 217, 36), (-90, -126, -70), (1, 1, 5))


@pytest.mark.parametrize(
    ("scan", "own", "name", "outcome"),
    [
        (WHOLE_MM, FINE, "mask", "refused"),
        (WHOLE_MM, COARSE, "mask", "refused"),
        (WHOLE_MM, box((197, 233, 40), (-98, -134, 0)), "mask", "refused"),
        (WHOLE_MM, box((40, 40, 40), (0, -10, 4), code="mni"), "mask", "refused"),
        (WHOLE_MM, box((20, 20, 20), (0, -10, 4), 2), "mask", "refused"),
        (WHOLE_MM, CROP, "space-MNI152NLin2009aSym_mask", "refused"),
        (WHOLE_MM, CROP, "mask", "doubted"),
        (WHOLE_MM, CROP, "space-T1w_mask", "taken"),
        (WHOLE_MM, WHOLE_MM, "space-MNI152NLin2009aSym_mask", "taken"),
        (THICK, CROP, "mask", "refused"),
        (THICK, CROP, "space-orig_mask", "taken"),
        (THICK, WHOLE_MM, "mask", "taken"),
        (FINE, FINE, "mask", "taken"),
        (FINE, CROP, "mask", "taken"),
        (FINE, FINE, "space-MNI152NLin2009aSym_mask", "doubted"),
        (FINE, COARSE, "mask", "refused"),
        (COARSE, COARSE, "mask", "taken"),
    ],
)
def test_a_mask_in_standard_space_is_told_from_the_scans_own(tmp_path, scan, own, name, outcome):
    path = tmp_path / f"{name}.nii"
    if outcome == "refused":
        with pytest.raises(InputError, match=r"mask\.nii lies in standard space.*antsApply"):
            check_space(path, own, [scan])
    else:
        assert bool(check_space(path, own, [scan])) == (outcome == "doubted")


def test_the_mean_of_two_lesion_masks_counts_from_a_half(head, files, tmp_path):
    one, other = np.zeros((2, *head.pd.shape), np.float32)
    one[20:25, 25:30, 25:30] = other[22:27, 25:30, 25:30] = 1
    path = save(tmp_path / "mean.nii.gz", (one + other) / 2, head.affine)
    scan = replace(Scan.from_files(pd=files[0], t2=files[1]), lesion_mask=path)
    assert load_scan(scan).volume.lesions.sum() == np.count_nonzero(one + other)
