"""The default method on simulated lesions, masses, cavities and wide ventricles."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import dice, only, overlap, segment, with_tumour
from scipy import ndimage

from mrfseg_bids.core.tissues import BRAIN, CSF, GM, LESION, WM
from mrfseg_bids.engine.paper.points import draw_classes
from mrfseg_bids.engine.pv.labelling import lesions as method
from mrfseg_bids.engine.types import TissueModel
from mrfseg_bids.simulation.head import simulate_head

VOXEL = (2, 2, 3)
ECHOES = ("PDw", "T2w")


def volumes(result, head):
    return result.volumes_ml(head.volume.voxel_ml)


@pytest.fixture(scope="module")
def healthy():
    head = simulate_head(VOXEL, seed=2)
    return head, segment(head.volume)


@pytest.fixture(scope="module")
def patient():
    return simulate_head(VOXEL, seed=2, plaques=25, contrasts=(*ECHOES, "T1w", "FLAIR"))


@pytest.fixture(scope="module")
def untrained(patient):
    return segment(only(patient.volume, *ECHOES))


def test_a_healthy_head_has_next_to_no_lesion(healthy):
    head, result = healthy
    assert volumes(result, head)[LESION] <= 0.5


@pytest.mark.parametrize("mm", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_each_tissues_volume_is_true_on_thick_slices(mm):
    head = simulate_head((1.5, 1.5, mm), seed=1)
    found = volumes(segment(head.volume), head)
    for tissue in BRAIN:
        assert found[tissue] == pytest.approx(head.volume_ml(tissue), rel=0.03)


def test_lesions_are_found_on_the_double_echo_and_leave_gm(healthy, patient, untrained):
    assert overlap(untrained.labels == 7, patient.labels == 7) >= 0.72
    assert untrained.brain_mask()[patient.labels == 7].all()
    usual = dice(healthy[1].labels, healthy[0].labels)
    assert (dice(untrained.labels, patient.labels)[:2] >= usual[:2] - 0.02).all()
    assert volumes(untrained, patient)[GM] == pytest.approx(volumes(*healthy[::-1])[GM], rel=0.01)


@pytest.mark.parametrize("contrasts", [("T2w", "T1w"), ("FLAIR", "T1w", "T2w")])
def test_lesions_are_found_on_other_channels(patient, contrasts):
    labels = segment(only(patient.volume, *contrasts)).labels
    assert overlap(labels == 7, patient.labels == 7) >= 0.72


@pytest.mark.slow
def test_specks_in_the_gyri_of_a_healthy_head_are_no_lesions(monkeypatch):
    """Thick, clean slices mix WM with cortex and sulci into what each voxel takes for a plaque."""
    head = simulate_head((2, 2, 6), seed=3, noise=0.012, sulci=True, perivascular=250)
    judged = volumes(segment(head.volume), head)
    monkeypatch.setattr(method, "SURE", 0)
    all_kept = volumes(segment(head.volume), head)
    assert judged[LESION] < 0.5 * all_kept[LESION]
    assert sum(judged.values()) == pytest.approx(sum(all_kept.values()), rel=0.001)


def test_a_sharp_lesion_is_drawn_in_to_half_its_height(monkeypatch, patient, untrained):
    monkeypatch.setattr(method, "EDGE", 0)
    wide, drawn_in = segment(only(patient.volume, *ECHOES)).labels == 7, untrained.labels == 7
    assert (wide >= drawn_in).all()
    assert (patient.labels[wide & ~drawn_in] == 7).mean() < 0.5


def test_a_lone_t1w_shows_its_dark_lesions(patient):
    assert overlap(segment(only(patient.volume, "T1w")).labels == 7, patient.labels == 7) >= 0.55


def test_without_lesions_there_are_the_former_classes(patient):
    result = segment(only(patient.volume, *ECHOES), lesions=False)
    assert set(np.unique(result.labels)) == {0, 1, 2, 3, 6}
    assert LESION not in result.maps
    assert result.brain_mask()[patient.labels == 7].all()


def test_a_trained_class_does_at_least_as_well(patient, untrained):
    volume = only(patient.volume, *ECHOES)
    tissues, rng = (*BRAIN, LESION), np.random.default_rng(0)
    points = draw_classes(volume.channels / patient.gain, patient.labels, tissues, rng)
    trained = segment(volume, model=TissueModel(ECHOES, points))
    scores = [overlap(fit.labels == 7, patient.labels == 7) for fit in (trained, untrained)]
    assert scores[0] >= scores[1]


def test_a_mass_is_lesion_a_cavity_is_csf_and_neither_bends_the_fit(healthy):
    head = simulate_head(VOXEL, seed=2, mass=70, cavity=40)
    result = segment(head.volume)
    assert overlap(result.labels == 7, head.labels == 7) > 0.85
    cavity = (head.labels == 3) & np.isin(healthy[0].labels, (1, 2))
    assert (result.labels[cavity] == 3).mean() > 0.9
    brain = result.brain_mask()
    assert np.abs(np.log(result.gain / healthy[1].gain))[:, brain].max() < 0.04
    for tissue in (GM, WM):
        assert np.allclose(result.statistics[tissue].mean, healthy[1].statistics[tissue].mean, 0.02)
    voxels = np.argwhere(brain)[::50].T
    moved = result.to_atlas.at(voxels) - healthy[1].to_atlas.at(voxels)
    assert np.linalg.norm(moved, axis=0).mean() < 1.5


def test_wide_ventricles_are_csf_and_their_walls_no_lesion():
    head = simulate_head(VOXEL, seed=2, ventricles=22)
    result = segment(head.volume)
    ventricles = ndimage.binary_opening(head.labels == CSF.label, iterations=3)
    assert ventricles.sum() * head.volume.voxel_ml > 150
    assert (result.labels[ventricles] == CSF.label).mean() >= 0.97
    assert volumes(result, head)[LESION] <= 0.5
    assert (dice(result.labels, head.labels) >= [0.9, 0.9, 0.9, 0.985]).all()


def test_a_trained_class_on_a_lone_t1w_is_doubted(patient):
    volume, rng = only(patient.volume, "T1w"), np.random.default_rng(0)
    points = draw_classes(volume.channels, patient.labels, (*BRAIN, LESION), rng)
    result = segment(volume, model=TissueModel(("T1w",), points))
    assert [finding.code for finding in result.findings] == ["lesions_unseen"]


def test_the_users_lesions_replace_ours_and_stay_out_of_the_fit(patient, untrained):
    """The mask is a ball that is dark on both echoes, and takes in the nuclei of one side."""
    volume = only(patient.volume, *ECHOES)
    _, ball = with_tumour(volume, patient.labels, (-5, 5, 25), 28)
    channels = np.where(ball, 0.8 * volume.channels, volume.channels)
    result = segment(replace(volume, channels=channels, lesions=ball))
    assert np.array_equal(result.labels == 7, ball)
    assert np.array_equal(result.maps[LESION], 255 * ball)
    assert not any(result.maps[tissue][ball].any() for tissue in BRAIN)
    assert (result.labels[(untrained.labels == 7) & ~ball] == WM.label).mean() > 0.9
    assert np.abs(np.log(result.gain / untrained.gain))[:, ball].max() < 0.02
    voxels = np.argwhere(ball).T
    moved = result.to_atlas.at(voxels) - untrained.to_atlas.at(voxels)
    assert np.linalg.norm(moved, axis=0).mean() < 1.5
