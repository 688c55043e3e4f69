"""The shipped weights on simulated heads, whose anatomy and lesions they have never seen."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from engine.pv.pv_tools import only, overlap, segment

from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.engine.grids.lattice import whole
from mrfseg_bids.engine.network import beliefs
from mrfseg_bids.engine.network.shipped import FOLDER, weights_for
from mrfseg_bids.engine.pv.labelling import voxels
from mrfseg_bids.simulation.head import simulate_head

VOXEL, ECHOES = (2, 2, 3), ("PDw", "T2w")


def believed(volume, threads=1):
    """The maps (5, i, j, k) that a fit gets from the network, on the scan's own grid."""
    with mock.patch.object(voxels, "Evidence", wraps=voxels.Evidence) as evidence:
        segment(volume, threads)
    found = evidence.call_args.args[-1]
    planes = (found.in_plane(i, whole(volume.shape[1:])) for i in range(volume.shape[0]))
    return np.stack(list(planes), axis=1)


@pytest.fixture(scope="module")
def patient():
    return simulate_head(VOXEL, seed=2, plaques=25, contrasts=(*ECHOES, "T1w", "FLAIR"))


@pytest.fixture(scope="module")
def pair(patient):
    volume = only(patient.volume, *ECHOES)
    return volume, believed(volume)


@pytest.mark.parametrize("contrasts", [ECHOES, ("T1w", "FLAIR")])
def test_it_tells_tissues_and_lesions(patient, contrasts):
    maps = believed(only(patient.volume, *contrasts))
    assert overlap(maps[beliefs.LESION] > 0.4, patient.labels == LESION.label) > 0.7
    assert overlap(maps[beliefs.GM] > 0.5, patient.labels == 1) > 0.8
    assert overlap(maps[beliefs.WM] > 0.5, np.isin(patient.labels, (2, LESION.label))) > 0.8
    brain = np.isin(patient.labels, (1, 2, 3, LESION.label))
    assert overlap(maps[: beliefs.LESION].sum(axis=0) > 0.5, brain) > 0.95
    assert maps[beliefs.SPOILT][brain].mean() < 0.01


def test_a_healthy_head_has_next_to_no_lesion():
    volume = simulate_head(VOXEL, seed=2).volume
    assert (believed(volume)[beliefs.LESION] > 0.4).sum() * volume.voxel_ml < 0.5


def test_threads_change_no_bit(pair):
    volume, maps = pair
    np.testing.assert_array_equal(believed(volume, threads=3), maps)


def test_the_gain_and_the_order_of_the_channels_do_not_matter(pair):
    volume, maps = pair
    swapped = only(volume, *ECHOES[::-1])
    other = believed(replace(swapped, channels=swapped.channels * np.float32([[[[7]]], [[[0.1]]]])))
    assert overlap(other[beliefs.LESION] > 0.4, maps[beliefs.LESION] > 0.4) > 0.97
    assert np.abs(other - maps).mean() < 0.002


@pytest.mark.parametrize(
    ("contrasts", "name"),
    [("PDw T2w", "echoes"), ("T2w T1w", "echoes"), ("T2w FLAIR", "flair"), ("T1w", "flair")],
)
def test_the_channels_choose_the_weights(contrasts, name):
    assert weights_for(contrasts.split()) == name


def test_the_weights_are_small():
    files = sorted(FOLDER.iterdir())
    assert [path.name for path in files] == ["echoes.npz", "flair.npz"]
    assert sum(path.stat().st_size for path in files) <= 4e6
