"""The layers against plain numpy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mrfseg_bids.engine.kernels.workers import Workers
from mrfseg_bids.engine.network.layers import Cells, double, halve, residual

INNER = np.s_[1:-1, 1:-1, 1:-1]


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def features(shape, channels):
    return np.pad(normal(*shape, channels), [(1, 1)] * 3 + [(0, 0)])


def convolved(values, weights, stride=1):
    windows = sliding_window_view(values, weights.shape[:3], (0, 1, 2))
    return np.einsum("ijknabc,abcnm->ijkm", windows[::stride, ::stride, ::stride], weights)


@pytest.fixture(scope="module")
def cells():
    """A ball that touches the faces, so that rows have many lengths."""
    offsets = np.indices((10, 12, 14)).T / (4.5, 5.5, 6.5) - 1
    return Cells.of(np.linalg.norm(offsets, axis=-1).T < 1.05)


def assert_rectified(found, sums, used):
    assert 0.3 < np.mean(sums[used] > 0) < 0.7
    np.testing.assert_allclose(found[INNER][used], np.maximum(sums, 0)[used], atol=1e-3)
    assert found[INNER].sum(dtype=float) == pytest.approx(found.sum(dtype=float))


def test_a_residual_block_adds_its_input(cells):
    values, weights, bias = features(cells.used.shape, 48), normal(3, 3, 3, 48, 48), normal(48)
    found = residual(values, weights, bias, cells, Workers())
    assert_rectified(found, convolved(values, weights) + values[INNER] + bias, cells.used)


@pytest.mark.parametrize(("taps", "channels"), [(2, 24), (4, 3)])
def test_halving_strides_by_two(cells, taps, channels):
    values = features(np.multiply(cells.used.shape, 2), channels)
    weights, bias = normal(taps, taps, taps, channels, 24), features(cells.used.shape, 24)
    sums = convolved(values if taps == 4 else values[INNER], weights, 2) + bias[INNER]
    assert_rectified(halve(values, weights, bias, cells, Workers()), sums, cells.used)


def test_doubling_gives_each_child_its_own_weights(cells):
    coarse, weights = cells.halved(), normal(2, 2, 2, 48, 24)
    values, finer = features(coarse.used.shape, 48), features(cells.used.shape, 24)
    sums = np.einsum("ijkn,abcnm->iajbkcm", values[INNER], weights).reshape(finer[INNER].shape)
    found = double(values, weights, finer, coarse, Workers())
    assert_rectified(found, sums + finer[INNER], cells.used)
