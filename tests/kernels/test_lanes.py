"""The vector type against NumPy, and what the kernels compile to."""

import re

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from tests.synthetic import waves
from xinterp.kernels.lanes import WIDTH, exp_tail, load, log, store
from xinterp.series.data.observations import pack
from xinterp.series.filtering import determinants
from xinterp.series.smoothing import smoother


@numba.njit
def logarithm_and_tail(x):
    out = np.empty((2, WIDTH))
    store(out, (0, 0), log(load(x, (0,))))
    store(out, (1, 0), exp_tail(load(x, (0,))))
    return out


@given(arrays(float, WIDTH, elements=st.floats(1e-300, 1e300)))
def test_log(x):
    assert_allclose(logarithm_and_tail(x)[0], np.log(x), rtol=1e-15)


@given(arrays(float, WIDTH, elements=st.floats(1e-20, 50)))
def test_exp_tail_keeps_its_digits(x):
    with mpmath.workdps(90):
        expected = [float(mpmath.expm1(v) - v - v * v / 2) for v in map(mpmath.mpf, x)]
    assert_allclose(logarithm_and_tail(x)[1], expected, rtol=1e-12)


@given(arrays(bool, st.tuples(st.integers(1, 9), st.sampled_from([1, WIDTH, 2 * WIDTH]))))
def test_pack_moves_each_cells_values_to_the_top(present):
    values = np.arange(float(present.size)).reshape(present.shape)
    for packed, column, kept in zip(
        pack(values, present, -1.0).T, values.T, present.T, strict=True
    ):
        assert_array_equal(packed, [*column[kept], *[-1] * (~kept).sum()])


@pytest.mark.parametrize("kernel", [determinants.curvature, smoother.smooth_columns])
def test_the_main_kernels_are_vector_code_throughout(kernel):
    waves().binterp.curvature("x")
    # Compiled anew, because Numba cannot show code that came from its cache.
    again = numba.jit(**kernel.targetoptions)(kernel.py_func)
    again.compile(next(types for types in kernel.signatures if "float32" not in str(types)))
    code = again.inspect_llvm(again.signatures[0])
    assert set(re.findall(r"= fmul [a-z ]*(<\d+ x double>|double)", code)) == {
        f"<{WIDTH} x double>"
    }
