import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volsmith import InputError, RateCurve
from volsmith.market.clock import VolClock
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import interest_rates


def test_a_rate_curve_has_flat_forwards_and_keeps_the_last():
    curve = RateCurve([1, 2], [0.02, 0.03])
    assert curve.integral([0, 0.5, 1.5, 4]) == pytest.approx([0, 0.01, 0.04, 0.14])
    assert curve.zero_rate([0, 2]) == pytest.approx([0.02, 0.03])


@given(st.lists(st.floats(1e-12, 100), min_size=1, max_size=60, unique=True), st.integers(0, 99))
def test_the_compiled_lookup_is_numpys_interpolation(nodes, seed):
    random, nodes = np.random.default_rng(seed), np.sort(nodes)
    rates = random.uniform(-0.02, 0.1, len(nodes))
    years = np.concatenate(([0], nodes, nodes * random.uniform(0.9, 1, len(nodes))))
    expected = np.interp(years, np.append(0, nodes), np.append(0, nodes * rates))
    assert RateCurve(nodes, rates).integral(years) == pytest.approx(expected, abs=1e-12)


def test_a_percentage_is_not_taken_for_a_rate():
    with pytest.raises(InputError, match=r"pass 0\.053"):
        interest_rates(5.3)


def test_the_forward_and_shift_follow_each_dividend():
    curve = ForwardCurve(
        100.0, RateCurve.flat(0.05), RateCurve.flat(0.01), [0.5, 1.5], [2, 3], [0, 0.1]
    )
    after_first = 100 * np.exp(0.02) - 2
    after_second = after_first * np.exp(0.04) * 0.9 - 3
    assert curve.forward([0.5, 1.5, 2]) == pytest.approx(
        [after_first, after_second, after_second * np.exp(0.02)]
    )
    assert curve.shift([1, 1.5]) == pytest.approx([3 / 0.9 * np.exp(-0.02), 0])


def test_dividends_worth_more_than_the_stock_are_refused():
    with pytest.raises(InputError, match="not less than the spot"):
        ForwardCurve(1.0, RateCurve.flat(0), RateCurve.flat(0), [0.5], [2], [0])


def test_an_event_adds_its_time_to_the_clock_at_once():
    clock = VolClock.calendar().with_events([0.25], [0.1])
    assert clock.time([0.2499, 0.25, 1]) == pytest.approx([0.2499, 0.35, 1.1])
    assert clock.speed([0.1, 0.5]) == pytest.approx([1, 1])
