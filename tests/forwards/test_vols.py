from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.forwards.markets import RATE, YIELD, changed, european, implied, row, true_vol
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.market.vols import QuoteStatus
from volsmith.simulation.market import simulate_stock
from volsmith.simulation.quoting import Fault

CHAIN = european()
CURVE = ForwardCurve(100.0, RateCurve.flat(RATE), RateCurve.flat(YIELD))


def vols_of(chain, settings=None):
    return imply_vols(screen(chain, settings), CURVE, settings)


def test_every_point_brackets_the_true_vol_and_no_cap_cuts_it():
    slices = vols_of(CHAIN).slices
    for each in slices:
        truth = true_vol(each.log_moneyness)
        assert ((each.bid_vol <= truth) & (truth <= each.ask_vol)).all()
        assert (np.abs(each.vol - truth) < each.error).all()
        assert (each.cap_vol > true_vol(each.cap_log_moneyness)).all()
        assert len(each) + len(each.cap_vol) == 31
    assert len(slices[0].cap_vol) > 10


def test_an_error_bar_is_half_the_spread_in_vol():
    last = vols_of(CHAIN).slices[-1]
    assert last.error == pytest.approx((last.ask_vol - last.bid_vol) / 2, rel=0.03)


def test_fomytskyis_vega_power_widens_the_wings_alone():
    plain, powered = (vols_of(CHAIN, {"quotes.vega_power": p}).slices[2] for p in (1, 1.5))
    ratio = powered.error / plain.error
    assert ratio.min() == pytest.approx(1, abs=0.01)
    assert ratio[0] > 2


@given(st.floats(-1, 1), st.floats(0, 2))
def test_no_in_the_money_quote_drags_a_point_out_of_its_spread(shift, width):
    call, put = row(CHAIN, 100, True), row(CHAIN, 100, False)
    bid = round(CHAIN.bid[call] + shift, 2)
    before = vols_of(CHAIN).quotes
    points = vols_of(changed(CHAIN, call, bid=bid, ask=bid + round(width, 2))).slices[2]
    at = points.row.tolist().index(put)
    assert before.bid_vol[put] < points.vol[at] < before.ask_vol[put]
    assert points.error[at] <= before.error[put]


def test_an_in_the_money_quote_has_a_say_near_the_money_unless_it_is_stale():
    near, deep, stale = (row(CHAIN, strike, True) for strike in (100, 80, 96))
    chain = changed(CHAIN, stale, bid=CHAIN.bid[stale] + 0.3, ask=CHAIN.ask[stale] + 0.3)
    expected = [QuoteStatus.USED, QuoteStatus.IN_THE_MONEY, QuoteStatus.STALE]
    assert vols_of(chain).quotes.status[[near, deep, stale]].tolist() == expected


def test_prices_outside_the_bounds_say_which():
    low, high = row(CHAIN, 70, True), row(CHAIN, 130, True)
    lone = changed(CHAIN, [low, high], bid=[20, 150], ask=[20.1, 151]).select(np.array([low, high]))
    expected = [QuoteStatus.BELOW_INTRINSIC, QuoteStatus.ABOVE_BOUND]
    assert vols_of(lone).quotes.status.tolist() == expected


def test_calls_alone_fill_the_put_wing_too():
    last = vols_of(CHAIN.select(CHAIN.is_call)).slices[-1]
    assert len(last) == 31
    assert (np.abs(last.vol - true_vol(last.log_moneyness)) < last.error).all()


@pytest.mark.parametrize("noise", [0.003, 0.02])
def test_settlement_error_bars_follow_the_scatter(noise):
    mid = (CHAIN.bid + CHAIN.ask) / 2
    vega = 0.015 / vols_of(CHAIN).quotes.error
    shaken = mid + np.nan_to_num(vega) * noise * 0.2 * np.random.default_rng(2).normal(
        size=len(mid)
    )
    vols = vols_of(replace(CHAIN, bid=np.nan, ask=np.nan, last=np.round(shaken, 2)))
    misses = [(s.vol - true_vol(s.log_moneyness)) / s.error for s in vols.slices[2:]]
    assert vols.uses_settlements
    assert 0.6 < np.std(np.concatenate(misses)) < 1.5


def test_a_chain_of_asks_alone_gets_a_guess_beneath_them_and_says_so():
    vols = vols_of(replace(CHAIN, bid=0.0))
    assert "only a guess" in vols.notes[0]
    assert all(len(each) == 1 and each.vol[0] < each.ask_vol[0] for each in vols.slices)


def test_bloombergs_filters_drop_abnormal_vols_and_thin_expiries():
    far = row(CHAIN, 70, False, expiry=0)
    chain = changed(CHAIN, far, bid=3.0, ask=3.03)
    is_second = chain.settlement == np.unique(chain.settlement)[1]
    is_lone_put = (chain.years < 0.05) & ~chain.is_call & (chain.strike != 70)
    chain = chain.select(~is_lone_put & (~is_second | (chain.strike == 100)))
    status = vols_of(chain, {"quotes.filters": "bloomberg"}).quotes.status
    assert status[row(chain, 70, False, expiry=0)] == QuoteStatus.ABNORMAL_VOL
    assert status[row(chain, 100, False, expiry=1)] == QuoteStatus.EXPIRY_NOT_FITTED


@pytest.mark.parametrize("borrow", [0.0, 0.15])
def test_american_vols_come_back_within_the_noise(borrow):
    market = simulate_stock(carry=borrow, disclose=True)
    chain = market.chain
    truth = imply_vols(
        screen(replace(chain, bid=market.true_price, ask=market.true_price)), market.curve
    )
    result = implied(chain, {"dividends.blend": False, "dividends.project": False})
    vols = imply_vols(screen(chain), result.curve)
    misses = np.concatenate(
        [
            ((each.vol - truth.quotes.vol[each.row]) / each.error)[
                market.faults[each.row] == Fault.NONE
            ]
            for each in vols.slices
        ]
    )
    assert len(misses) > 150
    assert np.mean(np.abs(misses) < 1) > 0.93
