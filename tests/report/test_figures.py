import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine
from PIL import ImageColor
from report.folders import pixels
from report.truth import changed, one_echo, reoriented

from mrfseg_bids.core.contrasts import best_for_lesions
from mrfseg_bids.core.region_table import REGIONS
from mrfseg_bids.core.tissues import BRAIN, LESION, UNCLASSIFIED
from mrfseg_bids.engine.types import Volume
from mrfseg_bids.report.figures import palette
from mrfseg_bids.report.figures.outlines import outline
from mrfseg_bids.report.figures.scan import draw_figures


def draw(volume, result):
    return draw_figures(volume, result.labels, result.gain)


@pytest.mark.parametrize("axes", ["RAS", "LPI", "SAR", "PIL"])
def test_sides_and_proportions_are_true_in_any_orientation(truth, axes):
    """A mark in the left, front, upper part of the brain must show there."""
    volume, result = changed(*truth, lambda array: array[:, :, ::2])
    volume = replace(volume, affine=volume.affine @ np.diag([1, 1, 2, 1]))
    x, y, z = np.array(volume.shape) // 2
    corner = result.labels[: x - 3, y + 3 :, z + 3 :]
    corner[result.brain_mask()[: x - 3, y + 3 :, z + 3 :]] = LESION.label
    expected = {"Axial": ("LR", True), "Coronal": ("LR", True), "Sagittal": ("PA", False)}
    for plane in draw(*reoriented(volume, result, axes))["Planes"]:
        overlays = np.array([pixels(tile["Overlay"]) for tile in plane["Slices"]])
        marked = (overlays == ImageColor.getrgb(palette.colour(LESION.label))).all(axis=-1)
        _, rows, columns = np.nonzero(marked)
        height, width = marked.shape[1:]
        assert (plane["Sides"], columns.mean() < width / 2) == expected[plane["Name"]]
        assert rows.mean() < height / 2
        assert plane["Size"] == [3 * width, (3 if plane["Name"] == "Axial" else 6) * height]


def test_the_overlay_lies_on_its_image(truth):
    tile = draw(*truth)["Planes"][0]["Slices"][3]
    overlay, t2 = pixels(tile["Overlay"]), pixels(tile["Echoes"][1], "L")
    gm, wm, csf = (
        t2[(overlay == ImageColor.getrgb(palette.colour(t.label))).all(axis=-1)] for t in BRAIN
    )
    assert np.percentile(wm, 75) < np.percentile(gm, 25)
    assert np.percentile(gm, 90) < np.percentile(csf, 10)
    assert pixels(tile["Overlay"], "RGBA")[0, 0, 3] == 0


def test_the_correction_shows_the_field_and_its_removal(truth):
    volume, result = truth
    ramp = np.linspace(0.6, 1.4, volume.shape[0], dtype=np.float32)[:, None, None]
    gain = np.broadcast_to(ramp, result.gain.shape)
    shaded = replace(volume, channels=volume.channels / result.gain * gain)
    axial = draw_figures(shaded, result.labels, gain)["Correction"][0][0]

    def left_and_right(uri, mode):
        picture = pixels(uri, mode)[25:-25]
        return picture[:, 14:22].mean(axis=(0, 1)), picture[:, -22:-14].mean(axis=(0, 1))

    before, after = (left_and_right(axial[stage], "L") for stage in ("Before", "After"))
    assert before[0] < after[0] - 20
    assert before[1] > after[1] + 20
    assert after == pytest.approx(
        left_and_right(draw(*truth)["Correction"][0][0]["After"], "L"), abs=1
    )
    weak, strong = left_and_right(axial["Field"], "RGB")
    assert weak[2] > weak[0]
    assert strong[0] > strong[2]


def test_a_gain_by_slice_shows_before_the_correction_and_in_the_field(truth):
    volume, result = truth
    bands = np.resize(np.float32([0.8, 1.2]), volume.shape[2])
    banded = draw_figures(volume, result.labels, result.gain, slice_gains=[None, bands])
    plain = draw(*truth)["Correction"]
    assert banded["Correction"][0] == plain[0]
    same = {key for key, value in banded["Correction"][1][1].items() if value == plain[1][1][key]}
    assert same & {"Before", "After", "Field"} == {"After"}


def sides(path):
    """Each stroke of a path as x, y, its direction and its length."""
    strokes = re.findall(r"M(\d+) (\d+)([hv])(\d+)", path)
    return [(int(x), int(y), way, int(length)) for x, y, way, length in strokes]


def test_an_outline_encloses_exactly_its_pixels():
    mask = np.random.default_rng(0).random((9, 14)) < 0.4
    crossings = np.zeros((2, 10, 15), int)
    for x, y, way, length in sides(outline(mask)):
        crossings[(0, y, slice(x, x + length)) if way == "h" else (1, slice(y, y + length), x)] += 1
    for axis in (0, 1):
        assert np.array_equal(crossings[axis].cumsum(axis)[:-1, :-1] % 2, mask)


@pytest.mark.parametrize("axes", ["RAS", "ILP"])
def test_lesions_are_outlined_on_slices_chosen_for_them(truth, axes):
    volume, result = changed(*truth, np.copy)
    assert draw(volume, result)["Lesions"] is None
    for z, width in ((31, 1), (44, 2), (45, 4), (46, 2)):
        result.labels[18 : 18 + width, 45, z] = LESION.label
        volume.channels[:, 18 : 18 + width, 45, z] = 0
    (plane,) = draw(*reoriented(volume, result, axes))["Lesions"]
    assert plane["Name"] == "Axial"
    for tile, width in zip(plane["Slices"], (1, 4), strict=True):
        x, y, _, length = sides(tile["Outline"])[0]
        assert length == width
        assert x < plane["Pixels"][0] / 2
        assert pixels(tile["Echoes"][0], "L")[y, x : x + width].max() < 40


def test_lesions_are_shown_in_the_plane_of_thick_slices_and_on_the_best_channel(truth):
    volume, result = changed(*truth, lambda array: array[:, ::2].copy())
    result.labels[20, 20, 40] = LESION.label
    volume = replace(volume, affine=volume.affine @ np.diag([1, 2, 1, 1]))
    assert draw(volume, result)["Lesions"][0]["Name"] == "Coronal"
    choices = [("T1w", "T2w", "FLAIR"), ("PDw", "T2w"), ("T1w", "PDw")]
    assert list(map(best_for_lesions, choices)) == ["FLAIR", "T2w", "PDw"]


def test_a_small_region_is_cut_and_has_freesurfers_colour(truth):
    volume, result = truth
    (region,) = (region for region in REGIONS if region.name == "Left-Amygdala")
    regions = np.zeros_like(result.labels)
    regions[22, 43, 27] = region.code
    for plane in draw_figures(volume, result.labels, result.gain, regions)["Regions"]:
        overlays = np.array([pixels(tile["Overlay"], "RGBA") for tile in plane["Slices"]])
        assert len(overlays) == 6
        assert overlays[overlays[..., 3] > 0].tolist() == [[*region.rgb, 255]]


def test_the_alignment_has_the_first_channels_edges_on_its_slopes(truth):
    volume, result = truth
    assert draw(*truth)["Alignment"] is None
    channels = volume.channels.copy()
    channels[0] = result.gain[0] * np.where(np.arange(volume.shape[0]) < 25, 1, 2)[:, None, None]
    axial = draw_figures(replace(volume, channels=channels), result.labels, result.gain, apart=True)
    plane = axial["Alignment"][0]
    (tile,) = plane["Slices"]
    step = np.diff(pixels(tile["Echoes"][0], "L").mean(axis=0)).argmax() + 1
    x, _, way, length = max(sides(tile["Outline"]), key=lambda side: side[3])
    assert (x, way, length) == (pytest.approx(3 * step, abs=1), "v", plane["Pixels"][1])


def test_a_tilt_is_reported(truth):
    volume, result = truth
    c, s = np.cos(np.radians(20)), np.sin(np.radians(20))
    rotation = np.array([[1, 0, 0, 0], [0, c, -s, 0], [0, s, c, 0], [0, 0, 0, 1]])
    tilted = draw(replace(volume, affine=rotation @ volume.affine), result)
    assert tilted == draw(*truth) | {"Tilt": 20}


def test_a_single_slice_is_shown_once(truth):
    figures = draw(*changed(*truth, lambda array: array[:, :, 40:41]))
    assert [len(plane["Slices"]) for plane in figures["Planes"]] == [1, 6, 6]


def test_one_echo_has_a_density(truth):
    histogram = draw(*one_echo(*truth, 0))["Histogram"]
    ((low, high),) = histogram["Limits"]
    assert np.mean(histogram["Density"]) * (high - low) == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("error")
def test_a_result_without_a_brain_still_shows_the_image(truth):
    volume, result = truth
    figures = draw_figures(volume, np.zeros_like(result.labels), result.gain)
    assert pixels(figures["Planes"][0]["Slices"][3]["Echoes"][0]).std() > 20


def test_the_size_is_bounded_for_large_and_incompressible_images():
    """Views of one line of noise stand in for a 0.25 mm head."""
    rng = np.random.default_rng(0)

    def large(line):
        return np.lib.stride_tricks.as_strided(line, (720,) * 3, (line.itemsize,) * 3)

    shape = (2, 720, 720, 720)
    channels = np.broadcast_to(large(rng.random(2160, dtype=np.float32)), shape)
    labels = large(rng.integers(1, 4, 2160, dtype=np.uint8))
    volume = Volume(channels, ("PDw", "T2w"), np.diag([0.25, 0.25, 0.25, 1]))
    figures = draw_figures(volume, labels, np.broadcast_to(np.float32(1), shape))
    assert len(json.dumps(figures)) < 2_800_000


#: Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", VISION)
def test_colour_blind_readers_can_tell_the_classes_apart(vision):
    classes = (*BRAIN, LESION, UNCLASSIFIED)
    colours = np.array([ImageColor.getrgb(palette.colour(t.label)) for t in classes]) / 255
    seen = np.clip(colours**2.2 @ np.transpose(VISION[vision]), 0, 1) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen, 2)) > 0.1
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(seen[:3], 2)) > 0.4


@pytest.mark.parametrize("axes", ["RAS", "ILP"])
def test_each_row_of_the_lesions_is_ringed_on_a_slice_through_it(truth, axes):
    volume, result = truth
    labels, voxels = result.labels.copy(), [(20, 30, 40), (40, 45, 41), (25, 50, 30)]
    labels[20, 30, 40] = labels[40, 45, 40:43] = labels[25, 50, 30] = 7
    rows = [{"Centre": apply_affine(volume.affine, voxel), "Volume": 0.03} for voxel in voxels]
    volume, result = reoriented(volume, replace(result, labels=labels), axes)
    drawn = draw_figures(volume, result.labels, result.gain, lesions=rows)["LesionSlices"]
    assert [mark["Slice"] for mark in drawn["Marks"]] == [0, 0, 1]
    for mark in drawn["Marks"]:
        x, y = map(int, mark["Ring"][:2])
        assert f"M{x} {y}h1" in drawn["Slices"][mark["Slice"]]["Outline"]
