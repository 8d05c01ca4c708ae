from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.forwards.markets import (
    EXPIRIES,
    NOW,
    RATE,
    YIELD,
    basis_points,
    changed,
    column,
    european,
    forward,
    implied,
    row,
)
from volsmith.errors import CalibrationError, VolsmithError
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.rates import RateCurve
from volsmith.simulation.market import simulate, simulate_stock

CHAIN = european()
STOCK = simulate_stock(expiries=5, strikes=8, disclose=True).chain


@pytest.mark.parametrize("method", ["borrow", "dividend"])
def test_parity_gives_forwards_rates_and_the_yield(method):
    result = implied(CHAIN, {"forwards.method": method})
    years = column(result, "years")
    assert basis_points(result).max() < 1
    assert column(result, "discount") == pytest.approx(np.exp(-RATE * years), abs=1e-4)
    assert result.expiries[-1].dividend == pytest.approx(YIELD, abs=2e-4)
    assert (column(result, "forward_bid") < forward(years)).all()
    assert (column(result, "forward_ask") > forward(years)).all()
    assert (result.rate_source, result.spot_source) == ("implied", "stated")


def test_the_curve_passes_through_the_reported_forwards_and_goes_on_at_the_same_yield():
    result = implied(CHAIN)
    years = column(result, "years")
    assert result.curve.forward(years) == pytest.approx(column(result, "forward"), rel=1e-14)
    assert result.curve.discount(years) == pytest.approx(column(result, "discount"), rel=1e-14)
    assert result.curve.forward([0.5, 5.0]) == pytest.approx(forward([0.5, 5.0]), rel=5e-4)


def test_bloombergs_forward_is_the_mean_over_the_two_strikes_around_it():
    rows = [row(CHAIN, strike, is_call) for strike in (100, 102) for is_call in (True, False)]
    chain = replace(
        changed(CHAIN, rows[0], ask=CHAIN.ask[rows[0]] + 0.01), rates=RateCurve.flat(RATE)
    )
    result = implied(chain, {"forwards.method": "dividend"}).expiries[2]
    mids = (chain.bid + chain.ask)[rows] / 2
    assert result.forward == pytest.approx(101 + mids @ [1, -1, 1, -1] / 2 / result.discount)
    assert result.pairs == 2


def test_two_error_bars_cover_the_truth():
    forwards, discounts = [], []
    for seed in range(6):
        market = simulate(seed=seed, strikes=20, expiries=8)
        result = implied(market.chain)
        years = column(result, "years")
        for name, misses in (("forward", forwards), ("discount", discounts)):
            miss = column(result, name) - getattr(market.curve, name)(years)
            misses.extend(np.abs(miss) / column(result, f"{name}_error"))
    for misses in (forwards, discounts):
        assert np.mean(np.array(misses) < 2) >= 0.9
        assert np.mean(misses) > 0.2


def test_stale_quotes_on_a_fifth_of_the_strikes_change_nothing():
    rows = np.flatnonzero(CHAIN.is_call & (CHAIN.strike % 10 == 0))
    result = implied(changed(CHAIN, rows, bid=CHAIN.bid[rows] + 0.6, ask=CHAIN.ask[rows] + 0.6))
    assert basis_points(result).max() < 1


@pytest.mark.parametrize("chain", [CHAIN, STOCK])
def test_one_tick_moves_no_forward_by_its_error_bar_and_row_order_by_nothing(chain):
    before = implied(chain)
    for at in np.flatnonzero(np.abs(chain.strike - 100) < 3)[::3]:
        after = implied(changed(chain, at, ask=chain.ask[at] + 0.01))
        moved = np.abs(column(after, "forward") - column(before, "forward"))
        assert (moved < column(before, "forward_error")).all()
    shuffled = implied(chain.select(np.random.default_rng(0).permutation(len(chain))))
    assert shuffled.expiries == before.expiries


@pytest.mark.parametrize("spot", [103.0, 10_000.0, None])
def test_parity_is_trusted_over_a_stale_or_missing_spot(spot):
    result = implied(replace(CHAIN, spot=spot))
    assert (result.curve.spot, result.spot_source) == (pytest.approx(100, abs=0.02), "implied")
    assert basis_points(result).max() < 1
    assert any("spot" in note for note in (result.warnings if spot else result.assumptions))


def test_a_stale_spot_can_be_insisted_on():
    result = implied(replace(CHAIN, spot=103.0), {"forwards.imply_spot": False})
    assert result.curve.spot == 103
    assert basis_points(result).max() < 2


def test_given_rates_stand_unless_parity_contradicts_them():
    wrong = RateCurve.flat(0.01)
    assert implied(replace(CHAIN, rates=RateCurve.flat(RATE))).rate_source == "given"
    assert implied(european(strikes=[100], rates=wrong)).curve.rates is wrong
    overruled = implied(replace(CHAIN, rates=wrong))
    assert overruled.curve.rates.zero_rate(0.75) == pytest.approx(RATE, abs=3e-4)
    assert "but parity says" in overruled.warnings[0]
    assert (
        implied(replace(CHAIN, rates=wrong), {"forwards.imply_rates": False}).curve.rates is wrong
    )


@pytest.mark.parametrize("rate", [-0.008, 0.35])
def test_rates_far_from_the_assumed_one_are_found(rate):
    assert implied(european(rate=rate)).curve.rates.zero_rate(0.75) == pytest.approx(rate, abs=5e-4)


def test_expiries_lend_each_other_a_rate_and_with_none_to_lend_one_is_assumed():
    is_last = CHAIN.settlement == CHAIN.settlement[-1]
    lent = implied(CHAIN.select(is_last | (CHAIN.strike == 100)))
    assert lent.curve.rates.zero_rate(0.3) == pytest.approx(RATE, abs=0.002)
    alone = implied(european(strikes=[100]), {"forwards.assumed_rate": 0.03})
    assert alone.rate_source == "assumed"
    assert "3.00% is assumed" in alone.assumptions[0]


@pytest.mark.parametrize(("expiry", "source"), [(1, "interpolated"), (3, "extrapolated")])
def test_an_expiry_without_pairs_follows_the_others_and_says_why(expiry, source):
    is_bare = CHAIN.settlement == np.unique(CHAIN.settlement)[expiry]
    result = implied(CHAIN.select(~is_bare | CHAIN.is_call))
    bare = result.expiries[expiry]
    assert (bare.source, bare.pairs, np.isnan(bare.raw_forward)) == (source, 0, True)
    assert source in bare.reason
    assert abs(bare.forward - forward(bare.years)) < bare.forward_error < 0.5


@pytest.mark.parametrize("spot", [100.0, 102.0, None])
@pytest.mark.parametrize(
    "rows",
    [CHAIN.is_call, ~CHAIN.is_call, CHAIN.is_call == (CHAIN.strike > 100)],
    ids=["calls", "puts", "out of the money"],
)
def test_one_sided_chains_take_their_forwards_from_the_smile(rows, spot):
    result = implied(replace(CHAIN.select(rows), spot=spot))
    assert set(column(result, "source")) == {"smile"}
    assert basis_points(result)[:2].max() < (20 if spot == 102 else 10)
    assert (basis_points(result) / 100 < 2 * column(result, "forward_error")).all()
    assert column(result, "forward_error").max() < 1


def test_settlement_prices_a_single_expiry_and_a_dozen_quotes_all_serve():
    last = np.round((CHAIN.bid + CHAIN.ask) / 2, 2)
    assert basis_points(implied(replace(CHAIN, bid=np.nan, ask=np.nan, last=last))).max() < 1
    assert basis_points(implied(european(EXPIRIES[2:3], spot=None))).max() < 1
    assert basis_points(implied(european(EXPIRIES[1:3], [95, 100, 105]))).max() < 1


def test_an_expiry_in_its_last_minutes_has_a_forward_and_vols():
    chain = european([NOW + timedelta(minutes=10), *EXPIRIES], np.arange(99.5, 100.55, 0.05))
    result = implied(chain)
    assert basis_points(result).max() < 1
    assert len(imply_vols(screen(chain), result.curve).slices[0]) >= 1


def test_futures_keep_their_own_forwards_however_they_jump():
    def futures(years):
        return np.interp(years, [0.05, 0.13, 0.3, 0.8], [90, 115, 96, 110])

    result = implied(european(forward=futures, kind="futures", spot=80.0))
    assert basis_points(result, futures).max() < 1
    assert (result.curve.spot, result.dividends, result.state.filters) == (80, (), ())


def test_quotes_that_place_no_forward_are_refused_with_the_remedy():
    with pytest.raises(CalibrationError, match="Pass a spot"):
        implied(european([date(2025, 6, 20)], [110], spot=None).select(np.array([0])))


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.sampled_from([0.03, 0.2, 1]), st.sampled_from([0, 0.1, 0.7]))
def test_any_wreck_of_a_chain_gives_finite_answers_or_a_reason(seed, kept, spoiled):
    random = np.random.default_rng(seed)
    chain = (CHAIN, STOCK, replace(STOCK, dividends=None, rates=None))[seed % 3]
    chain = chain.select(np.append(0, np.flatnonzero(random.random(len(chain)) < kept)))
    for name in ("bid", "ask"):
        rows = np.flatnonzero(random.random(len(chain)) < spoiled)
        junk = random.choice([0, np.nan, -1, np.inf, 1e-9, 1, 100, 1e9], len(rows))
        chain = changed(chain, rows, **{name: junk})
    chain = replace(chain, spot=(None, 100.0, 9_000.0)[random.integers(3)])
    try:
        result = implied(chain, {"forwards.method": random.choice(["borrow", "dividend"])})
    except VolsmithError:
        assert kept < 1 or spoiled
        return
    for name in ("forward", "forward_error", "discount"):
        assert ((column(result, name) > 0) & np.isfinite(column(result, name))).all()
    for each in imply_vols(screen(chain), result.curve).slices:
        assert ((each.bid_vol <= each.vol) & (each.vol <= each.ask_vol) & (each.error > 0)).all()
        assert np.isfinite([each.vol, each.error, each.log_moneyness]).all()
