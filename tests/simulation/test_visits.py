"""Several scans and several visits of one person."""

import numpy as np
import pytest
from scipy import ndimage

from mrfseg_bids.core.tissues import CSF, GM, LESION, WM
from mrfseg_bids.simulation.differences import Differences, disturbed
from mrfseg_bids.simulation.head import simulate_head
from mrfseg_bids.simulation.visits import simulate_session, simulate_visits


def misfit(first, second, transform):
    matrix = np.linalg.inv(second.volume.affine) @ transform @ first.volume.affine
    moved = ndimage.affine_transform(
        second.fractions[WM], matrix, output_shape=first.labels.shape, order=1
    )
    return np.square(moved - first.fractions[WM]).sum()


def test_each_contrast_ranks_the_tissues_as_on_a_scanner():
    head = simulate_head(4, contrasts=("FLAIR", "T2w", "T1w"), lesions=8)
    ranks = [
        sorted((GM, WM, CSF, LESION), key=lambda t: np.median(image[head.fractions[t] > 0.99]))
        for image in head.volume.channels
    ]
    assert ranks[:2] == [[CSF, WM, GM, LESION], [WM, GM, LESION, CSF]]
    assert (ranks[2][0], ranks[2][-1]) == (CSF, WM)
    echoes = simulate_head(4, lesions=8).volume.channels
    np.testing.assert_array_equal(head.volume.channels[1], echoes[1])


def test_the_true_transform_is_the_best_one_between_two_grids():
    first, second = simulate_session(
        3, contrasts=("PDw", "T1w", "T2w"), move=(12, 10), other_voxel=(5, 3, 3)
    )
    assert (first.volume.contrasts, second.volume.contrasts) == (("PDw", "T2w"), ("T1w",))
    true = first.transform_to(second)
    assert np.linalg.norm(true[:3, 3]) == pytest.approx(12)
    for shift in np.vstack([np.eye(3), -np.eye(3)]):
        wrong = true.copy()
        wrong[:3, 3] += 0.3 * shift
        assert misfit(first, second, true) < misfit(first, second, wrong)


def test_visits_keep_the_anatomy_and_renew_the_rest():
    (first,), (second,), (last,) = simulate_visits(
        3, 4, new_lesion=0.5, later={"echo_times": (0.01, 0.09)}
    )
    assert second.volume_ml(GM) == pytest.approx(first.volume_ml(GM), rel=0.001)
    assert misfit(first, second, first.transform_to(second)) < misfit(first, second, np.eye(4)) / 5
    assert np.abs(first.gain - second.gain).mean() > 0.02
    assert (second.volume_ml(LESION), last.volume_ml(LESION)) == pytest.approx((0, 0.5), abs=0.07)
    assert (second.echo_times, last.echo_times) == ((0.02, 0.12), (0.01, 0.09))


@pytest.fixture(scope="module")
def still():
    return simulate_head(4, contrasts=("FLAIR", "T1w"), field=0, noise=0.001)


def images(phantom, **differences):
    changed = disturbed(phantom, Differences(**differences), np.random.default_rng(0))
    assert changed.volume_ml(GM) == phantom.volume_ml(GM)
    return changed.volume.channels


def test_gradients_enlarge_the_image_and_a_blur_keeps_its_sum(still):
    def width(channels):
        profile = channels.sum(axis=(0, 2, 3))
        return np.sqrt(np.cov(np.arange(len(profile)), aweights=profile))

    usual = width(still.volume.channels)
    assert width(images(still, scaling=(0.03, 0, 0))) / usual == pytest.approx(1.03, abs=0.01)
    assert 1.01 < width(images(still, distortion=2)) / usual < 1.03
    blurred = images(still, blur=2)
    assert blurred.sum() == pytest.approx(still.volume.channels.sum(), rel=1e-4)
    assert np.diff(blurred).std() < 0.9 * np.diff(still.volume.channels).std()


@pytest.mark.parametrize(("what", "label"), [({"agent": 1}, CSF.label), ({"shake": 3}, 0)])
def test_an_agent_and_ghosts_brighten_what_was_dark_in_one_channel(still, what, label):
    (flair, t1), where = images(still, **what), still.labels == label
    np.testing.assert_array_equal(flair, still.volume.channels[0])
    assert t1[where].mean() > 1.3 * still.volume.channels[1][where].mean()


def test_a_mask_follows_its_margin(still):
    brain = np.isin(still.labels, (1, 2, 3))
    tight, loose = (images(still, margin=mm)[0] > 0 for mm in (-5, 5))
    assert tight.sum() < 0.95 * brain.sum() < loose.sum() / 1.1
    assert loose[brain].all() and not tight[~brain].any()
