import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.implied_vol import MINUTE, exact_price, extreme_quotes
from volsmith.errors import InputError
from volsmith.kernels.black import (
    VolStatus,
    black_greeks,
    black_price,
    black_vega,
    black_vol,
    unshifted_vol,
)


@pytest.fixture(scope="module")
def quotes():
    return extreme_quotes(1500)


def test_exact_prices_give_back_their_vols_from_a_minute_to_thirty_years(quotes):
    price, strike, years, vol = quotes
    assert price.min() < 1e-250
    assert (years.min(), years.max()) == (MINUTE, 30)
    found, status = black_vol(price, 100.0, strike, years, strike >= 100)
    assert (status == VolStatus.OK).all()
    assert np.abs(found / vol - 1).max() < 1e-13


def test_prices_are_as_exact_as_their_arguments_allow(quotes):
    price, strike, years, vol = quotes
    # One rounding of the vol moves a price z deviations out by z² roundings.
    z_squared = np.log(strike / 100) ** 2 / (vol**2 * years)
    error = np.abs(black_price(100.0, strike, years, vol, strike >= 100) / price - 1)
    assert (error < 3e-15 * (1 + z_squared)).all()


@pytest.mark.parametrize("is_call", [True, False])
@pytest.mark.parametrize("strike", [40, 97, 100, 260])
def test_greeks_are_the_derivatives_of_the_exact_price(strike, is_call):
    def price(forward, years, vol):
        return exact_price(forward, strike, years, vol, is_call)

    orders = [(1, 0, 0), (2, 0, 0), (0, 0, 1), (0, 1, 0), (1, 0, 1), (0, 0, 2)]
    with mp.workdps(40):
        slopes = [float(mp.diff(price, (100, 0.7, 0.3), order)) for order in orders]
    slopes[3] *= -1
    assert black_greeks(100, strike, 0.7, 0.3, is_call) == pytest.approx(slopes, rel=1e-13)
    assert black_vega(100, strike, 0.7, 0.3) == pytest.approx(slopes[2], rel=1e-13)


@given(st.floats(-8, 8), st.floats(1e-5, 12), st.booleans(), st.floats(-30, 30))
def test_any_price_round_trips_within_its_conditioning(z, deviation, is_call, log_forward):
    forward = np.exp(log_forward)
    strike = forward * np.exp(z * deviation)
    price = black_price(forward, strike, 1.0, deviation, is_call)
    vol, status = black_vol(price, forward, strike, 1.0, is_call)
    if status == VolStatus.ABOVE_BOUND:
        assert price == pytest.approx(forward if is_call else strike, rel=1e-15)
    else:
        slack = 1e-14 * (price + deviation * black_vega(forward, strike, 1.0, deviation))
        assert abs(black_price(forward, strike, 1.0, vol, is_call) - price) <= slack


@pytest.mark.parametrize(
    ("quote", "status"),
    [
        ((9.99, 100, 90, 1, True), VolStatus.BELOW_INTRINSIC),
        ((-1e-300, 100, 110, 1, True), VolStatus.BELOW_INTRINSIC),
        ((100, 100, 90, 1, True), VolStatus.ABOVE_BOUND),
        ((95, 100, 90, 1, False), VolStatus.ABOVE_BOUND),
        ((np.nan, 100, 90, 1, True), VolStatus.NOT_FINITE),
        ((12, np.inf, 90, 1, True), VolStatus.NOT_FINITE),
        ((12, 100, 90, np.inf, True), VolStatus.NOT_FINITE),
        ((12, 100, -90, 1, True), VolStatus.NOT_POSITIVE),
        ((12, 100, 90, 0, True), VolStatus.NOT_POSITIVE),
    ],
)
def test_a_price_with_no_vol_says_why(quote, status):
    vol, found = black_vol(*quote)
    assert np.isnan(vol)
    assert found == status


def test_no_time_value_is_a_vol_of_zero_both_ways():
    strike = np.array([90.0, 100.0, 110.0])
    assert black_price(100, strike, 1, 0, True).tolist() == [10, 0, 0]
    assert black_price(100, strike, 0, 0.2, False).tolist() == [0, 0, 10]
    assert black_vol([10, 0, 0], 100, strike, 1, True)[0].tolist() == [0, 0, 0]


def test_a_subnormal_price_still_has_its_vol():
    vol, _ = black_vol(1e-315, 100, 110, 1, True)
    assert float(exact_price(100, 110, 1, float(vol), True) / 1e-315) == pytest.approx(1, rel=1e-9)


def test_arguments_out_of_range_give_nan_prices():
    prices = black_price([-1, 1, 1, 1], [1, 0, 1, 1], [1, 1, -1, 1], [1, 1, 1, -1], True)
    assert np.isnan(prices).all()


def test_a_result_does_not_depend_on_its_place_in_the_batch(quotes):
    price, strike, years, _ = (column[:300] for column in quotes)
    whole = black_vol(price, 100.0, strike, years, strike >= 100)[0]
    rows = zip(price, strike, years, strict=True)
    assert [black_vol(p, 100.0, k, t, k >= 100)[0] for p, k, t in rows] == whole.tolist()


def test_arguments_broadcast_whatever_their_layout():
    strike = np.arange(80, 120)[::-4, None]
    prices = black_price(100, strike, [0.5, 1, 2], 0.2, True)
    assert prices.shape == (10, 3)
    assert prices[3, 2] == black_price(100, strike[3, 0], 2, 0.2, True)
    assert black_price(100, [], 1, 0.2, True).shape == (0,)
    with pytest.raises(InputError, match="broadcast"):
        black_price(100, [1, 2], [1, 2, 3], 0.2, True)


def test_the_short_way_to_an_unshifted_vol_agrees_with_pricing_and_inverting():
    random = np.random.default_rng(0)
    deviation, shift = 10 ** random.uniform([-4, -1], [0.7, 2], (20_000, 2)).T
    strike = 100 * np.exp(deviation * random.uniform(-8, 8, 20_000).round(1))
    is_call = strike >= 100
    price = black_price(100, strike, 1.0, deviation, is_call)
    expected, _ = black_vol(price, 100 + shift, strike + shift, 1.0, is_call)
    found = unshifted_vol(100, strike, shift, 1.0, deviation)
    known = ~np.isnan(found)
    assert known[(deviation < 0.5) & (shift < 5) & (strike > 50)].all()
    assert found[known] == pytest.approx(expected[known], rel=1e-10)
