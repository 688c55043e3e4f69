"""Changes that leave the head as it is leave its volumes as they are."""

from dataclasses import replace

import numpy as np
import pytest
from engine.pv.pv_tools import segment
from tools import with_regions

from mrfseg_bids.core.tissues import CSF, GM, WM
from mrfseg_bids.simulation.head import simulate_head

BARS = {GM: 0.001, WM: 0.001, CSF: 0.003}


@pytest.fixture(scope="module")
def fitted():
    head = simulate_head((2, 2, 5), seed=8, mass=30, field_of_view=(200, 248, 160))
    return head.volume, with_regions(head.volume, segment(head.volume))


def noisy(channels):
    return channels * np.random.default_rng(0).normal(1, 1e-4, channels.shape)


def cropped(channels):
    return channels[:, 3:, 1:-2]


def padded(channels):
    return np.pad(channels, [(0, 0), (1, 2), (3, 0), (0, 0)], "symmetric")


@pytest.mark.parametrize("change", [noisy, cropped, padded])
def test_tissues_and_large_regions_stay(fitted, change):
    volume, before = fitted
    channels = np.ascontiguousarray(change(volume.channels), np.float32)
    changed = replace(volume, channels=channels)
    after = with_regions(changed, segment(changed))
    for tissue, bar in BARS.items():
        assert after.volumes_ml(1)[tissue] == pytest.approx(before.volumes_ml(1)[tissue], rel=bar)
    large = {region: ml for region, ml in before.regions.volumes_ml.items() if ml and ml >= 10}
    assert len(large) >= 5
    assert {r: after.regions.volumes_ml[r] for r in large} == pytest.approx(large, rel=0.005)
