"""The vector arithmetic, compiled, against the plain Python that states it."""

import numba
import numpy as np
import pytest

from mrfseg_bids.engine.kernels.lanes import along, exp, load, minus, pick, store


def blend(values, out):
    for n in range(len(values) - 1):
        a, b = load(values, (n, 1)), pick(values, (n + 1, 2))
        store(out, (n, 0), along(a, values[n, 0], minus(b, a)))
        store(out, (n, 4), minus(a, b))


def test_quads_give_the_bits_of_scalars():
    values = np.random.default_rng(0).normal(size=(600, 6)).astype(np.float32)[::2]
    plain, compiled = np.zeros((2, len(values), 9), np.float32)
    blend(values, plain)
    numba.njit(blend)(values, compiled)
    assert np.array_equal(compiled, plain)
    assert np.array_equal(plain[:-1, 4:8], values[:-1, 1:5] - values[1:, 2:])


@pytest.mark.parametrize("values", [np.zeros((3, 6)), np.zeros((6, 3), np.float32).T])
def test_an_array_that_would_be_misread_is_refused(values):
    with pytest.raises(TypeError, match="Quads cannot lie in"):
        numba.njit(lambda array: load(array, (0, 0)))(values)


def test_exp_is_good_to_six_digits():
    values = np.linspace(-20, 20, 4001, dtype=np.float32)
    compiled = numba.njit(lambda value: exp(value))
    found = [compiled(value) for value in values]
    assert np.allclose(found, np.exp(values.astype(float)), rtol=2e-6, atol=0)
