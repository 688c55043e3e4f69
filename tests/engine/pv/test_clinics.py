"""Scans as clinics take them: loosely stripped, enhanced, at 7 T, shaken, or with an infarct."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import only, overlap, segment

from mrfseg_bids.core.findings import WARNING, Finding
from mrfseg_bids.core.tissues import GM, NB, WM
from mrfseg_bids.quality.assess import assess
from mrfseg_bids.quality.contrasts import unrefuted
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head

VOXEL = 2


@pytest.fixture(scope="module")
def head():
    return simulate_head(VOXEL, seed=1, contrasts=("T2w", "T1w"), noise=0.02)


@pytest.fixture(scope="module")
def plain(head):
    return {name: segment(only(head.volume, name)) for name in head.volume.contrasts}


def scanned(head, contrast, **differences):
    volume = disturbed(head, Differences(**differences), np.random.default_rng(0)).volume
    return only(volume, contrast)


def codes(volume, result):
    return [finding.code for finding in (*result.findings, *assess(volume, result)[1])]


def brain(result):
    return np.array([result.volumes_ml(1)[tissue] for tissue in (GM, WM)])


def test_plain_scans_have_no_finding(head, plain):
    for name, result in plain.items():
        assert codes(only(head.volume, name), result) == []


@pytest.mark.parametrize("contrast", ["T2w", "T1w"])
def test_what_stripping_left_of_the_skull_is_non_brain(head, plain, contrast):
    volume = scanned(head, contrast, margin=4)
    result, left = segment(volume), volume.channels[0] > 0
    assert brain(result) == pytest.approx(brain(plain[contrast]), rel=0.02)
    assert (result.labels[left & (head.labels == NB.label)] == NB.label).mean() > 0.8
    assert not result.labels[~left].any()
    assert codes(volume, result) == ["stripped"]


def test_the_field_follows_dips_as_at_7_tesla(head):
    volume = scanned(head, "T1w", dips=0.7)
    result = segment(volume)
    dips = volume.channels[0] < 0.7 * head.volume.channels[1]
    assert overlap(result.labels[dips] == GM.label, head.labels[dips] == GM.label) > 0.85
    assert codes(volume, result) == ["strong_field"]
    said, doubts = [Finding("wrong_contrast", WARNING, "")], assess(volume, result)[1]
    assert unrefuted(said, doubts, volume, result) == []
    assert unrefuted(said, doubts, replace(volume, contrasts=("T2w",)), result) == said
    assert unrefuted(said, [], volume, result) == said


def test_what_enhances_is_not_brain(head, plain):
    volume = scanned(head, "T1w", agent=1.5)
    result = segment(volume)
    assert brain(result).sum() == pytest.approx(brain(plain["T1w"]).sum(), rel=0.02)
    assert codes(volume, result) == ["enhanced"]


def test_an_agent_that_is_only_named_is_noted_and_costs_little_brain(head, plain):
    result = segment(replace(only(head.volume, "T1w"), agent=True))
    assert [finding.code for finding in result.findings] == ["enhanced"]
    assert brain(result).sum() == pytest.approx(brain(plain["T1w"]).sum(), rel=0.01)


def test_ghosts_are_measured_and_warned_of(head, plain):
    still, shaken = only(head.volume, "T1w"), scanned(head, "T1w", shake=4)
    before, after = (assess(volume, plain["T1w"]) for volume in (still, shaken))
    assert before[0]["Ghosts"]["T1w"] < 0.02
    assert after[0]["Ghosts"]["T1w"] > 0.06
    assert "motion" in [finding.code for finding in after[1]]


def test_an_infarct_on_a_lone_t1w_is_a_finding_and_no_tissue(head, plain):
    patient = simulate_head(VOXEL, seed=1, contrasts=("T1w",), noise=0.02, infarct=80)
    result = segment(patient.volume)
    lost = (patient.labels == 3) & np.isin(head.labels, (1, 2))
    assert (result.labels[lost] == 7).mean() > 0.9
    assert overlap(result.labels == GM.label, patient.labels == GM.label) > 0.9
    assert codes(patient.volume, result) == ["mass"]
