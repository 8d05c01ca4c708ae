from datetime import date, timedelta

import numpy as np
import pytest

from volsmith.errors import InputError
from volsmith.kernels.black import black_price
from volsmith.simulation.listing import MAX_EXPIRIES, VENUE, listed_expiries
from volsmith.simulation.market import simulate, simulate_stock
from volsmith.simulation.quoting import Fault, Quoting
from volsmith.simulation.series import simulate_series
from volsmith.simulation.universe import simulate_name, simulate_universe


def european_prices(market):
    chain, years = market.chain, market.chain.years
    vol, forward = market.true_vol(chain.strike, years), market.curve.forward(years)
    undiscounted = black_price(forward, chain.strike, years, vol, chain.is_call)
    return market.curve.discount(years) * undiscounted


def test_the_seed_fixes_the_chain():
    assert np.array_equal(simulate().chain.bid, simulate().chain.bid)
    assert not np.array_equal(simulate().chain.bid, simulate(seed=1).chain.bid)
    assert simulate().chain.is_simulated


def test_the_true_price_is_anywhere_in_a_sound_spread_and_outside_a_bad_one():
    market = simulate(quoting=Quoting(bad_share=0.05))
    chain, is_sound = market.chain, market.faults == Fault.NONE
    is_inside = (chain.bid <= market.true_price) & (market.true_price <= chain.ask)
    assert np.array_equal(is_inside, is_sound)
    assert set(market.faults) == set(Fault)
    place = ((market.true_price - chain.bid) / (chain.ask - chain.bid))[is_sound]
    assert place.std() > 0.22
    assert chain.ask / 0.05 == pytest.approx(np.round(chain.ask / 0.05))


@pytest.mark.parametrize("market", [simulate, lambda: simulate_stock(exercise="european")])
def test_the_true_vol_gives_the_true_european_price(market):
    market = market()
    assert european_prices(market) == pytest.approx(market.true_price, abs=1e-8)


def test_a_stock_has_an_early_exercise_premium():
    market = simulate_stock()
    premium = market.true_price - european_prices(market)
    assert premium.min() > -1e-3
    assert premium[market.chain.is_call].max() > 0.1
    assert premium[~market.chain.is_call].max() > 0.5


def test_rates_and_dividends_reach_the_chain_only_if_disclosed():
    assert simulate_stock().chain.dividends is None
    market = simulate_stock(disclose=True)
    assert market.chain.dividends == market.dividends
    assert market.chain.rates.zero_rate(1.0) == pytest.approx(0.04)


@pytest.mark.parametrize("today", [date(2025, 3, 4), date(2025, 4, 11), date(2024, 12, 24)])
def test_expiries_are_distinct_sessions(today):
    expiries = listed_expiries(today, MAX_EXPIRIES)
    assert len(expiries) == MAX_EXPIRIES
    assert all(day > today and VENUE.is_session(day) for day in expiries)


def test_an_expired_listing_is_refused():
    with pytest.raises(InputError, match="after as_of"):
        simulate(expiries=[date(2020, 1, 17)])


def test_a_default_series_fills_one_session():
    instants = [market.chain.as_of for market in simulate_series(79, expiries=1, strikes=3)]
    assert VENUE.open_on(date(2025, 3, 4)) < instants[0]
    assert instants[77] < VENUE.close_on(date(2025, 3, 4)) < instants[78]


def test_vol_rises_as_the_spot_falls_in_a_daily_series():
    series = list(simulate_series(120, step=timedelta(days=1), expiries=1, strikes=3))
    spot, vol = np.transpose([(market.chain.spot, market.dynamics.vol) for market in series])
    assert np.corrcoef(np.diff(np.log(spot)), np.diff(vol))[0, 1] == pytest.approx(-0.7, abs=0.15)


def test_a_dividend_cut_takes_effect_at_its_snapshot():
    series = simulate_series(4, stock=True, dividend_cut=(2, 0.5), expiries=2, strikes=3)
    assert [market.curve.cash[0] for market in series] == [0.6, 0.6, 0.3, 0.3]


def test_a_universe_has_skewed_sizes_and_independent_names():
    markets = list(simulate_universe(60))
    sizes = [len(market.chain) for market in markets]
    assert max(sizes) > 5 * np.median(sizes)
    assert all(np.isfinite(market.true_price).all() for market in markets)
    assert np.array_equal(simulate_name(41).chain.ask, markets[41].chain.ask)
