from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from tests.forwards.markets import NOW, RATE, column, european, implied
from volsmith.errors import InputError
from volsmith.market.dividends import Dividend, DividendSchedule
from volsmith.market.rates import RateCurve
from volsmith.simulation.series import simulate_series

FIVE_MINUTES = timedelta(minutes=5)
EXPIRIES = [date(2025, 3, 14), date(2025, 6, 20)]
STILL = {"smoothing.noise_ratio": 1e6, "dividends.find": False}


def snapshot(dividend, at=NOW, width=0.2, **others):
    """A stock that earns this much between its two expiries."""

    def forward(years):
        return 100 * np.exp(RATE * years) - dividend * (years > 0.1)

    others |= {"kind": "equity", "rates": RateCurve.flat(RATE)}
    chain = european(EXPIRIES, range(94, 107, 3), forward, as_of=at, **others)
    return replace(chain, bid=np.maximum(chain.bid - width, 0), ask=chain.ask + width)


def gain(before, result):
    old, new = before.filters[-1].dividend, result.state.filters[-1].dividend
    return (new - old) / (result.expiries[-1].raw_dividend - old)


def run(markets):
    results = [None]
    for market in markets:
        results.append(implied(market.chain, state=results[-1] and results[-1].state))
    return (
        np.array([column(r, name) for r in results[1:]]) for name in ("raw_dividend", "dividend")
    )


def test_the_gain_falls_as_one_over_the_count_down_to_its_floor():
    state, gains = implied(snapshot(1.0), STILL).state, []
    for n in range(1, 40):
        result = implied(snapshot(1 + 0.03 * (-1) ** n, NOW + n * FIVE_MINUTES), STILL, state)
        gains.append(gain(state, result))
        state = result.state
    assert gains == pytest.approx(np.maximum(1 / np.arange(2, 41), 0.03), abs=1e-6)


def test_a_parity_breach_boosts_the_gain_and_the_curve_keeps_within_the_spreads():
    state = implied(snapshot(1.0), STILL).state
    state = replace(state, filters=tuple(replace(each, variance=0.01) for each in state.filters))
    result = implied(snapshot(3.0, NOW + FIVE_MINUTES), STILL, state)
    last = result.expiries[-1]
    assert gain(state, result) == pytest.approx(0.5)
    assert last.dividend_bid - 0.01 <= last.dividend <= last.dividend_ask


def test_the_floor_at_zero_is_a_choice():
    assert implied(snapshot(-0.3)).expiries[-1].dividend == pytest.approx(-0.3, abs=0.02)
    floored = implied(snapshot(-0.3), {"smoothing.floor_at_zero": True})
    assert floored.state.filters[-1].dividend == 0
    assert floored.expiries[-1].dividend == pytest.approx(0, abs=1e-9)


def test_a_repeated_snapshot_gives_the_same_and_a_late_one_changes_nothing():
    first = implied(snapshot(1.0))
    second = implied(snapshot(1.05, NOW + FIVE_MINUTES), state=first.state)
    again = implied(snapshot(1.05, NOW + FIVE_MINUTES), state=second.state)
    late = implied(snapshot(2.0), state=second.state)
    assert again.state == late.state == second.state
    assert again.expiries == second.expiries
    assert late.expiries == implied(snapshot(2.0)).expiries
    assert "older than the state" in late.warnings[-1]


@pytest.mark.parametrize(("days", "source"), [(6, "filter"), (8, "extrapolated")])
def test_an_unquoted_expiry_holds_its_dividend_for_seven_days(days, source):
    later = snapshot(1.0, NOW + timedelta(days=days), width=0)
    result = implied(
        later.select(later.is_call | (later.years < 0.1)), state=implied(snapshot(1.0)).state
    )
    assert result.expiries[-1].source == source
    assert (result.expiries[-1].dividend == pytest.approx(1, abs=0.05)) == (source == "filter")


def test_a_dividend_leaves_the_filters_as_it_goes_ex():
    paid = DividendSchedule((Dividend(date(2025, 3, 5), 2.0),))
    before = replace(snapshot(0.0), spot=102.0, dividends=paid)
    state = implied(before).state
    after = snapshot(0.0, NOW + timedelta(days=1), dividends=paid)
    assert state.filters[-1].dividend == pytest.approx(2.02, abs=0.02)
    assert implied(after, STILL, state).state.filters[-1].dividend == pytest.approx(0, abs=0.02)


def test_another_underlyings_state_is_refused():
    with pytest.raises(InputError, match="ABC's"):
        implied(snapshot(1.0), state=replace(implied(snapshot(1.0)).state, underlying="ABC"))


@pytest.mark.parametrize("disclose", [True, False])
def test_over_a_simulated_day_the_jitter_falls_to_a_third(disclose):
    raw, smooth = run(simulate_series(78, stock=True, expiries=5, strikes=12, disclose=disclose))
    assert (np.diff(smooth, axis=0).std(axis=0) < np.diff(raw, axis=0).std(axis=0) / 3).all()


def test_a_cut_is_caught_within_five_snapshots():
    terms = {"stock": True, "expiries": 6, "strikes": 16, "disclose": True}
    _, smooth = run(simulate_series(25, dividend_cut=(20, 0.5), **terms))
    assert smooth[19, -1] == pytest.approx(3 * 0.604, abs=0.05)
    assert smooth[24, -1] == pytest.approx(3 * 0.302, abs=0.05)
