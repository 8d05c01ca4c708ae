from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volsmith.kernels._parity import conflicting_puts, group_medians, longest_rises, robust_lines


@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 4)), min_size=1, max_size=30))
def test_a_weighted_median_is_that_of_the_values_repeated(pairs):
    values, weights = np.array(pairs, float).T.copy()
    medians = group_medians(np.array([0, 0, len(values)]), values, weights)
    assert np.isnan(medians[0])
    assert medians[1] == np.median(np.repeat(values, weights.astype(int)))


@given(st.lists(st.integers(0, 6), min_size=1, max_size=9))
def test_the_longest_rise_is_as_long_as_brute_force_finds(values):
    def rises(sequence):
        return all(a <= b for a, b in pairwise(sequence))

    kept = longest_rises(np.array([0, len(values)]), np.array(values, float))
    sizes = range(1, len(values) + 1)
    assert rises(np.array(values)[kept])
    assert kept.sum() == max(n for n in sizes if any(map(rises, combinations(values, n))))


def test_a_line_through_clean_points_is_least_squares_with_its_errors():
    random = np.random.default_rng(1)
    x, error = np.linspace(50, 150, 400), random.uniform(0.5, 2, 400)
    y = 3 - 0.97 * x + error * random.normal(size=400)
    (centre, level, slope, _, slope_error, _), _ = robust_lines(np.array([0, 400]), x, y, error, 1)
    fit, covariance = np.polyfit(x, y, 1, w=1 / error, cov=True)
    assert slope[0] == pytest.approx(fit[0], abs=slope_error[0] / 2)
    assert level[0] == pytest.approx(np.polyval(fit, centre[0]), abs=0.03)
    assert slope_error[0] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.1)


def test_a_fifth_of_the_points_may_be_wild():
    x = np.arange(50.0)
    y = 2 * x + 0.1 * np.sin(7 * x)
    y[40:] += 500
    lines, trust = robust_lines(np.array([0, 50]), x, y, np.ones(50), 0.1)
    assert lines[2, 0] == pytest.approx(2, abs=0.003)
    assert trust[40:].max() < 1e-6 < 0.8 < trust[:40].min()


@pytest.mark.parametrize(
    ("prices", "blamed"),
    [([1, 2, 9, 4, 5, 6], [2]), ([1, 2, 3, 0.5, 5, 6], [3]), ([1, 2, 4, 3, 5, 6], [])],
)
def test_a_put_is_blamed_only_when_two_others_contradict_it(prices, blamed):
    price, strike = np.array(prices, float), 10 * np.arange(6.0)
    found = conflicting_puts(np.array([0, 6]), strike, price - 0.1, price + 0.1, 1.0)
    assert np.flatnonzero(found).tolist() == blamed
