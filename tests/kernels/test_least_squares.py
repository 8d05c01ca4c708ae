import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from volsmith.kernels._least_squares import least_squares


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], -1], [10, 0]])


def test_follows_rosenbrocks_valley_to_its_minimum():
    x, cost = least_squares(rosenbrock, [-1.2, 1], -np.inf, np.inf)
    assert x == pytest.approx([1, 1], abs=1e-10)
    assert cost < 1e-20


def test_equal_bounds_hold_a_parameter_still():
    x, cost = least_squares(rosenbrock, [-1.2, 1], [0.5, -9], [0.5, 9])
    assert x == pytest.approx([0.5, 0.25])
    assert cost == pytest.approx(0.25)


@given(st.integers(0, 10_000))
def test_agrees_with_an_exact_solver_on_bounded_linear_problems(seed):
    random = np.random.default_rng(seed)
    design, target = random.normal(size=(12, 6)), 3 * random.normal(size=12)
    exact = lsq_linear(design, target, bounds=(-0.5, 0.5), method="bvls")
    x, _ = least_squares(lambda x: (design @ x - target, design.T), np.zeros(6), -0.5, 0.5)
    assert x == pytest.approx(exact.x, abs=1e-6)


def test_steps_back_from_where_the_residuals_are_not_finite():
    def logarithm(x):
        return np.log(x) + 5 if x[0] > 0 else np.array([np.nan]), np.array([1 / x])

    x, _ = least_squares(logarithm, [1.0], -np.inf, np.inf)
    assert x[0] == pytest.approx(np.exp(-5))


def test_a_start_that_cannot_be_evaluated_costs_infinity():
    assert least_squares(lambda x: (x * np.nan, np.ones((1, 1))), [1.0], 0, 2)[1] == np.inf


def test_an_error_in_the_residuals_reaches_the_caller():
    def fragile(x):
        if x[0] != 1:
            raise KeyError("moved")
        return x, np.ones((1, 1))

    with pytest.raises(KeyError, match="moved"):
        least_squares(fragile, [1.0], -2, 2)
