import numpy as np

from streamfit.jit import kernel
from streamfit.vector_math import fast_exp, fast_log


@kernel(reorder=True)
def exponentials(x, out):
    for i in range(x.size):
        out[i] = fast_exp(x[i])
    return out


def test_fast_exp_agrees_with_numpy_inside_a_reordering_kernel():
    x = np.random.default_rng(1).uniform(-700, 700, 100_000)
    np.testing.assert_allclose(exponentials(x, np.empty_like(x)), np.exp(x), rtol=1e-12)


def test_fast_exp_clamps_what_would_leave_the_range():
    x = np.array([-np.inf, np.nan, -1e300, np.inf])
    expected = np.exp([-700, -700, -700, 700])
    np.testing.assert_allclose(exponentials(x, np.empty_like(x)), expected, rtol=1e-12)


def test_fast_log_agrees_with_numpy_over_the_whole_range():
    x = np.exp(np.random.default_rng(2).uniform(-700, 700, 10_000))
    np.testing.assert_allclose([fast_log(value) for value in x], np.log(x), rtol=0, atol=1e-12)
