from datetime import timedelta

import numpy as np
import pytest

from volsmith.analytics.scenarios import Scenario, shifted
from volsmith.analytics.term import atm_vol, earnings_moves, forward_vol
from volsmith.calibration.pipeline import calibrate
from volsmith.errors import InputError
from volsmith.market.clock import Event
from volsmith.simulation.market import AS_OF, simulate_stock

YEARS = np.array([0.1, 0.45, 0.9])
STRIKES = np.array([4600.0, 5000, 5500])


def test_sticky_strike_keeps_each_strikes_vol(index):
    moved = shifted(index, Scenario(spot=-0.1, sticky="strike"))
    assert moved.curve.forward(YEARS) == pytest.approx(0.9 * index.curve.forward(YEARS))
    assert moved.vol(STRIKES, YEARS) == pytest.approx(index.vol(STRIKES, YEARS))


def test_sticky_moneyness_moves_the_smile_with_the_spot(index):
    moved = shifted(index, Scenario(spot=0.05, vol=0.02))
    assert moved.vol(1.05 * STRIKES, YEARS) == pytest.approx(index.vol(STRIKES, YEARS) + 0.02)


def test_a_vol_shift_is_in_black_vol_despite_cash_dividends(stock):
    gain = atm_vol(shifted(stock, Scenario(vol=0.02)), YEARS) - atm_vol(stock, YEARS)
    assert gain == pytest.approx(0.02, rel=0.03)


def test_time_leaves_the_forward_vol(index):
    moved, elapsed = shifted(index, Scenario(days=10)), np.full(3, 10 / 365)
    assert moved.as_of == index.as_of + timedelta(days=10)
    assert atm_vol(moved, YEARS - elapsed) == pytest.approx(forward_vol(index, elapsed, YEARS))
    discount = index.curve.discount(YEARS) / index.curve.discount(elapsed)
    assert moved.curve.discount(YEARS - elapsed) == pytest.approx(discount)


def test_a_dividend_that_goes_ex_leaves_the_spot(stock):
    assert shifted(stock, Scenario(days=40)).curve.spot == pytest.approx(stock.curve.spot - 0.6)


def test_earnings_that_pass_take_their_variance():
    event = Event(AS_OF + timedelta(days=2), 0.07)
    surface = calibrate(simulate_stock(earnings=event).chain, events=[event]).surface
    before, after = (shifted(surface, Scenario(days=days)) for days in (1, 3))
    assert earnings_moves(before)[0].at == event.at
    assert not earnings_moves(after)
    assert atm_vol(before, np.array([9 / 365])) > 0.45 > 0.35 > atm_vol(after, np.array([7 / 365]))


def test_the_jet_is_the_derivative_of_the_variance(fitted):
    variance = shifted(fitted, Scenario(-0.03, 0.04, 5.3, "strike")).variance
    k, step = np.array([-0.1, 0.02, 0.15]), 1e-5
    jet = variance.jet(k, YEARS)
    down, level, up = (variance.total_variance(k + side * step, YEARS) for side in (-1, 0, 1))
    assert jet.smile.slope == pytest.approx((up - down) / (2 * step), abs=1e-7)
    assert jet.smile.curvature == pytest.approx((up - 2 * level + down) / step**2, abs=1e-4)
    earlier = variance.total_variance(k, YEARS - 1e-7)
    assert jet.rate == pytest.approx((level - earlier) / 1e-7, rel=1e-4)


@pytest.mark.parametrize(
    "terms", [{"spot": -5}, {"vol": 2}, {"days": -1}, {"days": np.nan}, {"sticky": "delta"}]
)
def test_a_senseless_scenario_is_refused(terms):
    with pytest.raises(InputError, match=next(iter(terms))):
        Scenario(**terms)


def test_a_vol_shift_below_zero_is_refused(index):
    with pytest.raises(InputError, match="below zero"):
        shifted(index, Scenario(vol=-0.5)).vol(STRIKES, YEARS)
