import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from report.truth import changed, one_echo, reoriented, true_result, with_second_echo
from scipy import ndimage

from mrfseg_bids.core.findings import Finding
from mrfseg_bids.core.tissues import BRAIN, CSF, GM, UNCLASSIFIED, WM
from mrfseg_bids.engine.types import Statistics
from mrfseg_bids.quality.assess import assess as figures_and_findings
from mrfseg_bids.simulation.head import simulate_head


def assess(volume, result):
    quality, findings, _ = figures_and_findings(volume, result)
    return quality | {"Flags": [asdict(finding) for finding in findings]}


def codes(quality):
    return [flag["code"] for flag in quality["Flags"]]


def test_a_good_scan_has_no_flags_and_is_strict_json(truth):
    quality = assess(*truth)
    assert quality["Flags"] == []
    assert quality["BrainCut"] is False
    assert quality["EchoShift"] == 0
    assert json.loads(json.dumps(quality, allow_nan=False)) == quality


@pytest.mark.parametrize("sigma", [5, 40, 120])
def test_snr_and_cnr_recover_the_noise_that_was_added(truth, sigma):
    volume, result = truth
    means = np.zeros((256, 2), dtype=np.float32)
    for tissue in BRAIN:
        means[tissue.label] = result.statistics[tissue].mean
    clean = np.moveaxis(means[result.labels], -1, 0)
    noise = sigma * np.random.default_rng(0).standard_normal(clean.shape, dtype=np.float32)
    quality = assess(replace(volume, channels=(clean + noise) * result.gain), result)
    gm, wm = means[GM.label], means[WM.label]
    assert list(quality["SNR"].values()) == pytest.approx(gm / sigma, rel=0.12)
    assert list(quality["CNR"].values()) == pytest.approx((gm - wm) / sigma, rel=0.12)


def test_field_range_and_distance(truth):
    volume, result = truth
    identity = np.eye(2)
    statistics = result.statistics | {
        GM: Statistics(np.array([106.0, 58.0]), 2 * identity),
        WM: Statistics(np.array([100.0, 50.0]), 6 * identity),
    }
    quality = assess(volume, replace(result, statistics=statistics))
    low, high = np.percentile(result.gain[0][result.brain_mask()], [1, 99])
    assert quality["Mahalanobis"] == pytest.approx(5)
    assert quality["FieldRange"]["PDw"] == pytest.approx(high / low, abs=0.01)


def test_uncertain_share_counts_voxels_without_a_clear_tissue(truth):
    volume, result = truth
    largest = np.max(list(result.maps.values()), axis=0)[result.brain_mask()]
    assert assess(volume, result)["UncertainShare"] == pytest.approx(
        np.mean(largest < 170), abs=0.01
    )
    halved = replace(result, maps={t: values // 2 for t, values in result.maps.items()})
    assert "uncertain" in codes(assess(volume, halved))


def test_figures_do_not_depend_on_the_order_of_the_axes(truth):
    expected, turned = assess(*truth), assess(*reoriented(*truth, "ILP"))
    assert turned["Flags"] == []
    for key in ("SNR", "CNR", "FieldRange", "UncertainShare"):
        assert turned[key] == pytest.approx(expected[key], rel=0.08)


def test_a_stripped_scan_has_the_same_snr(truth):
    volume, result = truth
    brain = result.brain_mask()
    stripped = replace(volume, channels=volume.channels * brain)
    quality = assess(stripped, replace(result, labels=result.labels * brain))
    assert quality["SNR"] == pytest.approx(assess(*truth)["SNR"], rel=0.02)
    assert quality["Flags"] == []


def test_one_echo(truth):
    quality = assess(*one_echo(*truth, 1))
    assert quality["SNR"] == {"T2w": assess(*truth)["SNR"]["T2w"]}
    assert quality["EchoShift"] is None


def test_heavy_noise_is_flagged_and_not_taken_for_a_shift():
    quality = assess(*true_result(simulate_head(3.0, noise=0.2)))
    assert codes(quality)[0] == "noisy"
    assert quality["EchoShift"] == 0


@pytest.mark.parametrize("voxels", [(1, 0, 0), (0, -2, 0), (0, 0, 1), (2, 2, -1), (0, 8, 0)])
def test_a_shift_between_the_echoes_is_measured(truth, voxels):
    volume, result = truth
    quality = assess(with_second_echo(volume, lambda t2: np.roll(t2, voxels, (0, 1, 2))), result)
    assert quality["EchoShift"] == pytest.approx(np.linalg.norm(voxels * volume.spacing), rel=0.1)
    assert codes(quality)[0] == "misaligned"


def test_a_rotation_between_the_echoes_is_flagged(truth):
    volume, result = truth
    turned = with_second_echo(volume, lambda t2: ndimage.rotate(t2, 5, reshape=False, order=1))
    assert "misaligned" in codes(assess(turned, result))


@pytest.mark.parametrize("axes", ["RAS", "IPL"])
@pytest.mark.parametrize(
    ("keep", "sides"),
    [
        (np.s_[:, :, 28:], ["bottom"]),
        (np.s_[:, :, 33:43], ["bottom", "top"]),
        (np.s_[:45], ["right"]),
        (np.s_[:, 20:], ["back"]),
    ],
)
def test_a_cut_brain_is_partial_and_not_implausible(truth, keep, sides, axes):
    quality = assess(*reoriented(*changed(*truth, lambda array: array[keep]), axes))
    assert quality["BrainCut"]
    assert sorted(quality["CutSides"]) == sides
    (flag,) = quality["Flags"]
    assert flag["level"] == "note"
    assert "the volumes are partial" in flag["message"]


def test_a_cut_is_found_behind_padding(truth):
    volume, result = changed(*truth, lambda array: np.pad(array[:, :, 33:43], 4))
    result.gain[result.gain == 0] = 1
    assert assess(volume, result)["CutSides"] == ["bottom", "top"]


@pytest.mark.parametrize("stripped", [False, True])
@pytest.mark.parametrize(
    ("normal", "side"), [((0, 0.8, -0.6), "front"), ((-0.77, -0.4, 0.5), "left"), ((0, 0, 0), None)]
)
def test_a_cut_is_found_at_any_angle(truth, stripped, normal, side):
    volume, result = truth
    brain = result.brain_mask()
    offsets = np.moveaxis(np.indices(brain.shape), 0, -1) - ndimage.center_of_mass(brain)
    keep = (3 * offsets @ normal < 42) & (brain | (not stripped))
    volume, cut = changed(volume, result, lambda array: array * keep)
    quality = assess(*reoriented(volume, replace(cut, gain=result.gain), "IPL"))
    assert quality["CutSides"] == ([side] if side else [])
    assert ("partial" in codes(quality)) == bool(side)


def test_a_poor_fit_of_a_head_whose_neck_points_forward_names_the_header(truth):
    volume, result = changed(
        *truth, lambda array: np.pad(array[:, :, 8:], ((0, 0), (2, 2), (0, 0)))
    )
    poor = replace(
        result, gain=result.gain.clip(0.1), findings=[Finding("poor_match", "warning", "")]
    )
    assert "orientation" not in codes(assess(volume, poor))
    turned, poor = reoriented(volume, poor, "LIA")
    turned = replace(turned, affine=volume.affine)
    flag = assess(turned, poor)["Flags"][0]
    assert flag["code"] == "orientation"
    assert "By the header, the neck leaves the image at the front" in flag["message"]
    assert "orientation" not in codes(assess(turned, replace(poor, findings=[])))


def test_a_tight_crop_is_not_a_cut(truth):
    (box,) = ndimage.find_objects(truth[1].brain_mask().astype(int))
    assert not assess(*changed(*truth, lambda array: array[box]))["BrainCut"]


def test_low_coverage_of_the_atlas_is_a_cut(truth):
    quality = assess(truth[0], replace(truth[1], coverage=0.8))
    assert "80% of it is in view" in quality["Flags"][0]["message"]


def test_a_wrong_voxel_size_gives_an_implausible_volume(truth):
    volume, result = truth
    doubled = replace(volume, affine=volume.affine @ np.diag([1, 1, 2, 1]))
    assert codes(assess(doubled, result)) == ["size"]


def test_swapped_tissues_are_flagged(truth):
    volume, result = truth
    other = {GM: CSF, CSF: GM}
    swapped = {other.get(tissue, tissue): s for tissue, s in result.statistics.items()}
    assert "contrast_order" in codes(assess(volume, replace(result, statistics=swapped)))


def test_implausible_shares_are_flagged(truth):
    volume, result = truth
    maps = result.maps
    lopsided = maps | {GM: maps[GM] // 4, CSF: maps[CSF] + maps[GM] // 4 * 3}
    assert {"gm_wm_ratio", "csf_share"} <= {*codes(assess(volume, replace(result, maps=lopsided)))}


def test_a_strong_field_and_overlapping_tissues_are_flagged(truth):
    volume, result = truth
    gm = result.statistics[GM]
    statistics = result.statistics | {WM: Statistics(0.99 * gm.mean, gm.covariance)}
    quality = assess(volume, replace(result, gain=result.gain**10, statistics=statistics))
    assert {"strong_field", "overlap", "low_contrast"} <= set(codes(quality))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [([0.1, 0.02, 0.05], ["diverging"]), ([0.3, 0.05, 0.051], []), ([0.1, 0, 0.001], []), ([], [])],
)
def test_only_a_rise_in_changed_labels_is_flagged(truth, changes, expected):
    assert codes(assess(truth[0], replace(truth[1], convergence=changes))) == expected


def test_unclassified_voxels_are_flagged(truth):
    volume, result = truth
    labels = np.where(result.labels == CSF.label, UNCLASSIFIED.label, result.labels)
    assert "unclassified" in codes(assess(volume, replace(result, labels=labels)))


@pytest.mark.filterwarnings("error")
def test_an_empty_result_has_missing_figures_and_a_flag(truth):
    volume, result = changed(*truth, np.zeros_like)
    quality = assess(volume, replace(result, statistics={}))
    assert quality["SNR"] == {"PDw": None, "T2w": None}
    assert codes(quality) == ["empty_tissue"]
