from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from tests.forwards.markets import NOW, changed, european, row
from volsmith.errors import CalibrationError, InputError, LimitError
from volsmith.forwards.screening import screen
from volsmith.market.time import to_instant
from volsmith.market.vols import QuoteStatus

CHAIN = european()
PUT = row(CHAIN, 94, False)


def settled(chain):
    return replace(chain, last=np.round((chain.bid + chain.ask) / 2, 2), bid=np.nan, ask=np.nan)


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, QuoteStatus.USED),
        ({"bid": 0.0}, QuoteStatus.UPPER_BOUND),
        ({"bid": np.nan}, QuoteStatus.UPPER_BOUND),
        ({"bid": 0.01, "ask": 9.0}, QuoteStatus.USED),
        ({"bid": 2.0, "ask": 1.5}, QuoteStatus.CROSSED),
        ({"ask": np.nan}, QuoteStatus.NO_PRICE),
        ({"ask": np.inf}, QuoteStatus.NO_PRICE),
        ({"bid": 0.0, "ask": 0.0}, QuoteStatus.NO_PRICE),
        ({"bid": 18.0, "ask": 18.1}, QuoteStatus.NOT_MONOTONE),
        ({"is_standard": False}, QuoteStatus.NON_STANDARD),
        ({"settlement": to_instant(NOW)}, QuoteStatus.EXPIRED),
    ],
)
def test_a_fault_changes_the_status_of_its_own_row_and_no_other(change, status):
    expected = screen(CHAIN).status
    expected[PUT] = status
    assert screen(changed(CHAIN, PUT, **change)).status.tolist() == expected.tolist()


def test_no_sound_two_sided_quote_is_set_aside():
    assert (screen(CHAIN).status[CHAIN.bid > 0] == QuoteStatus.USED).all()


def test_the_tightest_of_a_contracts_rows_is_kept():
    twice = CHAIN.select(np.append(np.arange(len(CHAIN)), PUT))
    status = screen(changed(twice, PUT, ask=CHAIN.ask[PUT] + 0.5)).status
    assert (status[PUT], status[-1]) == (QuoteStatus.DUPLICATE, QuoteStatus.USED)


@pytest.mark.parametrize(("weight", "lean"), [(0, 0), (0.5, 0.00125), (1, 0.0025)])
def test_the_microprice_leans_toward_the_thinner_side(weight, lean):
    sized = changed(CHAIN, PUT, bid_size=300, ask_size=100)
    price = screen(sized, {"quotes.microprice_weight": weight}).price[PUT]
    assert price == pytest.approx((CHAIN.bid[PUT] + CHAIN.ask[PUT]) / 2 + lean)


def test_an_oddly_tight_quote_gets_an_error_bar_like_its_neighbours():
    wide = replace(CHAIN, ask=CHAIN.ask + 0.37)
    assert screen(changed(wide, PUT, ask=wide.bid[PUT])).price_error[PUT] == pytest.approx(0.1)


@pytest.mark.parametrize("scale", [0.01, 1, 5])
def test_the_tick_is_read_from_the_prices_even_in_single_precision(scale):
    bid, ask = (np.float32(scale * price) for price in (CHAIN.bid, CHAIN.ask))
    assert screen(replace(CHAIN, bid=bid, ask=ask)).tick == pytest.approx(0.01 * scale)


def test_prices_on_no_grid_are_exact_however_small():
    prices = np.pi * 1e-15 * CHAIN.ask
    quotes = screen(replace(CHAIN, bid=prices, ask=prices))
    assert (quotes.tick, quotes.status[PUT]) == (0, QuoteStatus.USED)
    assert quotes.price_error[PUT] < 1e-6 * prices[PUT]


def test_settlement_prices_stand_in_only_when_bids_and_asks_are_too_few():
    both = replace(CHAIN, last=settled(CHAIN).last)
    assert not screen(both).uses_settlements
    assert screen(both, {"quotes.prices": "settlement"}).uses_settlements
    sparse = changed(both, np.arange(len(CHAIN)) % 31 != 15, bid=np.nan, ask=np.nan)
    assert screen(sparse).uses_settlements
    lenient = {"quotes.good_quote_share": 0.01, "quotes.good_quote_count": 1}
    assert not screen(sparse, lenient).uses_settlements


def test_old_trades_are_stale_and_one_tick_settlements_are_caps():
    chain = changed(settled(CHAIN), PUT, last_trade=to_instant(NOW - timedelta(days=4)))
    quotes = screen(chain)
    assert quotes.status[PUT] == QuoteStatus.STALE
    assert set(quotes.status[chain.last == 0.01]) == {QuoteStatus.UPPER_BOUND}
    assert screen(chain, {"quotes.stale_days": 5}).status[PUT] == QuoteStatus.USED


def test_bloombergs_filters_drop_wide_and_unordered_quotes():
    wide, unordered = row(CHAIN, 90, False), row(CHAIN, 110, True)
    level = CHAIN.bid[row(CHAIN, 108, True)] + 0.01
    chain = changed(changed(CHAIN, wide, bid=0.2), unordered, bid=level, ask=level + 0.03)
    status = screen(chain, {"quotes.filters": "bloomberg"}).status
    assert status[wide] == QuoteStatus.TOO_WIDE
    assert QuoteStatus.NOT_MONOTONE in status[[unordered, row(CHAIN, 108, True)]]
    assert set(screen(chain).status[[wide, unordered]]) == {QuoteStatus.USED}


def test_fomytskyis_filters_drop_short_expiries_unbid_runs_and_bids_under_intrinsic():
    chain = replace(CHAIN, as_of=NOW + timedelta(days=13), is_american=True)
    status = screen(chain, {"quotes.filters": "fomytskyi"}).status
    assert set(status[chain.years < 5 / 365]) == {QuoteStatus.TOO_SHORT}
    assert status[row(chain, 126, True, expiry=1)] == QuoteStatus.TOO_SMALL
    assert status[row(chain, 130, False)] == QuoteStatus.BELOW_INTRINSIC


def test_unmarked_adjusted_contracts_are_outliers_even_where_they_are_the_most():
    standard = european()
    rows = np.flatnonzero(standard.settlement == standard.settlement[-1])[:40]
    adjusted = european(forward=lambda years: 250 + 0 * years, strikes=range(220, 281, 2))
    columns = {name: getattr(adjusted, name)[rows] for name in ("strike", "bid", "ask")}
    quotes = screen(changed(standard, rows, **columns))
    assert np.flatnonzero(quotes.status == QuoteStatus.OUTLIER).tolist() == rows.tolist()
    assert "adjusted contracts" in quotes.notes[0]


def test_chains_that_are_all_expired_or_past_the_limit_are_refused():
    with pytest.raises(CalibrationError, match="had expired"):
        screen(replace(CHAIN, as_of=NOW + timedelta(days=400)))
    days = [NOW + timedelta(days=n) for n in range(1, 503)]
    with pytest.raises(LimitError, match="500 expiries"):
        screen(european(days, [100]))
    with pytest.raises(InputError, match=r"quotes\.tick"):
        screen(CHAIN, {"quotes.tick": -1})
