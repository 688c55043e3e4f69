"""Lesions, masses and ventricles, on true labels with the warp of the same person in health."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine
from report.truth import changed, reoriented, true_result
from scipy import ndimage

from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import CSF, GM, LESION, NB, WM
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.engine.grids.lattice import Lattice, whole
from mrfseg_bids.engine.transforms.warp import Warp
from mrfseg_bids.engine.types import FULL
from mrfseg_bids.images import Loaded
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.stages.context import Context
from mrfseg_bids.stages.lesions.places import PLACES
from mrfseg_bids.stages.lesions.run import run as measure_lesions
from mrfseg_bids.stages.registry import RunOptions


@pytest.fixture(scope="module")
def warp(truth):
    return fit(truth[0], load_atlas(), Options()).to_atlas


def patient(warp, **condition):
    volume, result = true_result(simulate_head(3.0, **condition))
    return volume, replace(result, to_atlas=warp)


def assess(volume, result):
    """The quality figures with those of the lesions, and the findings."""
    context = Context(Loaded(volume, None, (), "", ()), result, RunOptions())
    figures, findings, _ = context.assessment
    return figures | measure_lesions(context).quality, findings


def messages(volume, result):
    return {finding.code: finding.message for finding in assess(volume, result)[1]}


def painted(result, lesions, warp=None):
    maps = {tissue: values * ~lesions for tissue, values in result.maps.items()}
    labels = np.where(lesions, np.uint8(LESION.label), result.labels)
    return replace(
        result, labels=labels, maps=maps | {LESION: lesions * np.uint8(FULL)}, to_atlas=warp
    )


def side_of(volume, mask):
    """The simulator's grid is RAS, and the head is in its middle."""
    return "right" if np.nonzero(mask)[0].mean() > volume.shape[0] / 2 else "left"


def test_without_the_class_there_are_no_figures_and_without_lesions_no_shares(truth, warp):
    volume, result = truth
    assert assess(volume, result)[0]["Lesions"] is None
    quality, findings = assess(volume, painted(result, np.zeros(volume.shape, bool), warp))
    nothing = {place: {"Count": 0, "Volume": 0} for place in PLACES}
    assert list(quality["Lesions"].values()) == [0, 0, None, None, nothing, []]
    assert findings == []


@pytest.mark.parametrize("seed", range(3))
def test_the_count_is_that_of_connected_parts_above_the_least_size(truth, seed):
    volume, result = truth
    fine = replace(volume, affine=volume.affine @ np.diag([2 / 3, 2 / 3, 2 / 3, 1]))
    rng = np.random.default_rng(seed)
    lesions = (result.labels == WM.label) & (rng.random(volume.shape) < 0.02)
    lesions[rng.random(len(lesions)) < 0.3] = False
    sizes = np.bincount(ndimage.label(lesions, np.ones((3, 3, 3)))[0].ravel())[1:]
    figures = assess(fine, painted(result, lesions))[0]["Lesions"]
    assert 0 < figures["Count"] == np.sum(sizes >= 2) < len(sizes)
    assert figures["Volume"] == pytest.approx(0.008 * lesions.sum(), abs=0.001)
    volumes = [row["Volume"] for row in figures["Rows"]]
    assert volumes == pytest.approx(0.008 * np.sort(sizes[sizes >= 2])[::-1])
    assert figures["DeepShare"] is figures["Places"] is None  # no atlas was registered
    assert {(row["Side"], row["Place"]) for row in figures["Rows"]} == {(None, None)}


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_the_shares_follow_the_distance_to_the_ventricles(truth, warp, share):
    volume, result = truth
    places = warp.on(Lattice.over(whole(volume.shape)))
    x, y, z = np.abs(places[0]), *places[1:]
    bodies = (x > 5) & (x < 25) & (np.abs(y + 10) < 25) & (z > 15) & (z < 30)
    ventricles = bodies & (result.labels == CSF.label)
    distance = ndimage.distance_transform_edt(~ventricles, volume.spacing)
    white = result.labels == WM.label
    near, far = np.argwhere(white & (distance < 7)), np.argwhere(white & (z > 50))
    lesions, rng = np.zeros(volume.shape, bool), np.random.default_rng(0)
    for voxels, count in ((near, 100 * share), (far, 100 * (1 - share))):
        lesions[*rng.permutation(voxels)[: int(count)].T] = True
    figures = assess(volume, painted(result, lesions, warp))[0]["Lesions"]
    assert figures["PeriventricularShare"] == pytest.approx(share, abs=0.05)
    assert figures["PeriventricularShare"] + figures["DeepShare"] == pytest.approx(1)


#: Near these places of the atlas: the tissue that a plaque touches, if any, and its row's words.
PLAQUES = (
    ((-22, -30, 28), CSF, "left", "periventricular"),
    ((18, 24, 10), CSF, "right", "periventricular"),
    ((-16, 30, 44), GM, "left", "juxtacortical"),
    ((46, -30, -18), GM, "right", "juxtacortical"),  # as low as the cerebellum
    ((-14, -88, -8), GM, "left", "juxtacortical"),
    ((22, -54, -36), GM, "right", "infratentorial"),
    ((-6, -28, -32), None, "left", "infratentorial"),
    ((27, -14, 38), None, "right", "deep"),
    ((-22, -14, 6), GM, "left", "deep"),  # between the thalamus and the putamen
)


@pytest.mark.parametrize("axes", ["RAS", "ILP"])
def test_each_plaque_has_a_row_with_its_centre_side_and_place(truth, warp, axes):
    volume, result = truth
    places = warp.on(Lattice.over(whole(volume.shape)))
    white = result.labels == WM.label
    lesions, expected = np.zeros(volume.shape, bool), {}
    for place, tissue, *words in PLAQUES:
        beside = ndimage.binary_dilation(result.labels == tissue.label if tissue else ~white)
        voxels = np.argwhere(white & (beside if tissue else ~beside))
        voxel = voxels[np.linalg.norm(places[:, *voxels.T].T - place, axis=1).argmin()]
        lesions[*voxel] = True
        expected[*apply_affine(volume.affine, voxel).round(1)] = words
    result = painted(result, lesions)
    result.maps[LESION] //= 5
    turned, fitted = reoriented(volume, replace(result, gain=places), axes)
    own = Warp(Lattice.over(whole(turned.shape)), fitted.gain)
    fitted = replace(fitted, gain=np.ones_like(turned.channels), to_atlas=own)
    figures = assess(turned, fitted)[0]["Lesions"]
    rows = figures["Rows"]
    assert {tuple(row["Centre"]): [row["Side"], row["Place"]] for row in rows} == expected
    assert {(row["Volume"], row["Probability"]) for row in rows} == {(0.027, 0.2)}
    assert figures["Places"]["juxtacortical"] == {"Count": 3, "Volume": 0.081}
    assert sum(place["Count"] for place in figures["Places"].values()) == figures["Count"]


def test_a_lesion_across_the_midline_is_on_both_sides(truth, warp):
    volume, result = truth
    x, y, z = warp.on(Lattice.over(whole(volume.shape)))
    lesions = (np.abs(x) < 9) & (np.abs(y + 28) < 5) & (np.abs(z + 32) < 5)
    (row,) = assess(volume, painted(result, lesions, warp))[0]["Lesions"]["Rows"]
    assert (row["Side"], row["Place"]) == ("both", "infratentorial")


def test_a_mass_is_a_finding_with_its_side_and_as_large_a_load_of_plaques_is_none(warp):
    volume, result = patient(warp, mass=40)
    (message,) = (found := messages(volume, result)).values()
    assert list(found) == ["mass"]
    assert f"abnormal signal on the {side_of(volume, result.labels == LESION.label)}" in message
    assert "no diagnosis" in message
    assert messages(*patient(warp, plaques=40)) == {}


def test_a_mass_with_a_core_of_fluid_is_still_a_mass(truth, warp):
    volume, result = truth
    distance = 3 * np.linalg.norm(np.indices(volume.shape).T - (41, 36, 44), axis=-1).T
    ring = painted(result, distance < 16, warp)
    ring.maps[CSF][distance < 9.5], ring.maps[LESION][distance < 9.5] = FULL, 0
    assert list(messages(volume, ring)) == ["mass"]


def test_a_cavity_is_found_on_its_side_under_any_order_of_the_axes(truth, warp):
    volume, result = patient(warp, cavity=30)
    side = side_of(volume, (result.labels == CSF.label) & (truth[1].labels != CSF.label))
    places = warp.on(Lattice.over(whole(volume.shape)))
    for axes in ("RAS", "ILP"):
        turned, fitted = reoriented(volume, replace(result, gain=places), axes)
        own = Warp(Lattice.over(whole(turned.shape)), fitted.gain)
        found = messages(turned, replace(fitted, gain=np.ones_like(turned.channels), to_atlas=own))
        assert list(found) == ["cavity"]
        assert f"on the {side}" in found["cavity"]


def test_an_infarct_without_a_lesion_class_is_a_finding(truth, warp):
    volume, result = truth
    x, y, z = warp.on(Lattice.over(whole(volume.shape)))
    lost = result.maps[WM] * (np.sqrt((x + 32) ** 2 + (y + 10) ** 2 + (z - 30) ** 2) < 24)
    maps = result.maps | {WM: result.maps[WM] - lost, GM: result.maps[GM] + lost}
    assert messages(volume, replace(result, to_atlas=warp)) == {}
    found = messages(volume, replace(result, maps=maps, to_atlas=warp))
    assert "on the left is counted as GM or CSF" in found["asymmetry"]


def test_what_lies_beyond_the_field_of_view_is_no_mirror_image(truth, warp):
    """A sagittal slab that ends in the WM of one side, as if WM went on to the skull."""
    volume, result = truth
    stop = volume.shape[0] // 2 + 8
    cut = replace(
        result,
        labels=result.labels[:stop],
        maps={tissue: values[:stop] for tissue, values in result.maps.items()},
        gain=np.ones_like(volume.channels[:, :stop]),
        to_atlas=warp,
    )
    assert "asymmetry" not in messages(replace(volume, channels=volume.channels[:, :stop]), cut)


def test_the_estimated_size_is_the_true_one(truth, warp):
    volume, result = truth[0], replace(truth[1], to_atlas=warp)
    true_ml = sum(result.volumes_ml(volume.voxel_ml)[tissue] for tissue in (GM, WM, CSF))
    size = assess(volume, result)[0]["ETIV"]
    assert size == pytest.approx(true_ml, rel=0.04)
    assert assess(volume, replace(result, coverage=0.8))[0]["ETIV"] is None
    bare = replace(result, maps=result.maps | {NB: 0 * result.maps[NB]})
    assert "depend on the mask" in messages(volume, bare)["stripped"]


@pytest.mark.slow
def test_the_estimated_size_outlasts_stripping(truth, warp):
    volume, result = truth[0], replace(truth[1], to_atlas=warp)
    size = assess(volume, result)[0]["ETIV"]
    stripped = replace(volume, channels=volume.channels * result.brain_mask())
    quality, (finding,) = assess(stripped, fit(stripped, load_atlas(), Options()))
    assert quality["ETIV"] == pytest.approx(size, rel=0.03)
    assert (finding.code, finding.level) == ("stripped", "note")


def test_wide_ventricles_are_a_note_and_neither_a_cavity_nor_implausible(truth, warp):
    volume, result = patient(warp, ventricles=28, atrophy=0.22)
    (finding,) = assess(volume, result)[1]
    assert (finding.code, finding.level) == ("wide_ventricles", "note")
    assert int(finding.message.split()[6]) == pytest.approx(28 * 13, rel=0.2)
    assert "csf_share" in messages(volume, replace(result, to_atlas=None))


def test_lesions_count_as_white_matter_in_its_ratio(truth):
    volume, result = truth
    maps = result.maps | {WM: result.maps[WM] // 3, LESION: result.maps[WM] // 3 * 2}
    assert "gm_wm_ratio" not in messages(volume, replace(result, maps=maps))


@pytest.mark.filterwarnings("error")
def test_a_single_slice_has_a_count(truth, warp):
    volume, result = changed(*truth, lambda array: array[:, :, 40:41])
    lesions = np.zeros(volume.shape, bool)
    lesions[20, 40] = True
    assert assess(volume, painted(result, lesions, warp))[0]["Lesions"]["Count"] == 1
