from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.forwards.markets import NOW, RATE, basis_points, changed, column, european, implied
from volsmith.forwards.schedule import ex_years
from volsmith.forwards.seasonality import MONTHS, project, seasonality
from volsmith.market.chain import Chain
from volsmith.market.dividends import Dividend, DividendSchedule
from volsmith.market.rates import RateCurve
from volsmith.simulation.market import quarterly_dividends, simulate_stock
from volsmith.simulation.quoting import Quoting

TIGHT = Quoting(tick=0.01, vol_spread=0.0005, price_spread=0.001)
FRIDAYS = [date(2025, 3, 7) + timedelta(weeks=n) for n in (0, 1, 2, 3, 4, 6, 10, 15)]


def schedule(*entries, declared=True):
    return DividendSchedule(tuple(Dividend(day, amount, declared) for day, amount in entries))


def payer(paid, expiries, rate=RATE, as_of=NOW, **others):
    """European options on a stock at 100 that pays these dividends and has no borrow."""
    probe = european(expiries[:1], [100], as_of=as_of)
    times = ex_years(probe, [day for day, _ in paid])
    present = np.array([amount for _, amount in paid]) * np.exp(-rate * times)

    def forward(years):
        return (100 - (times <= years[:, None]) @ present) * np.exp(rate * years)

    others |= {"kind": others.get("kind", "equity"), "rates": RateCurve.flat(rate)}
    return european(expiries, forward=forward, rate=rate, as_of=as_of, **others), forward


@pytest.mark.parametrize("borrow", [0.0, -0.01, 0.15])
def test_with_a_schedule_forwards_come_within_two_basis_points_and_borrow_is_apart(borrow):
    market = simulate_stock(carry=borrow, quoting=TIGHT, disclose=True)
    result = implied(market.chain)
    assert basis_points(result, market.curve.forward).max() < 2
    assert result.expiries[-1].borrow == pytest.approx(borrow, abs=0.002)
    assert (result.dividends[0].amount, result.dividends[0].source) == (0.6, "declared")
    assert result.dividends[1].amount == pytest.approx(0.6, abs=0.03)
    assert bool(result.warnings) == (borrow > 0.1)


@pytest.mark.parametrize("borrow", [0.4, 0.6])
def test_where_borrow_has_the_near_calls_exercised_the_error_bar_says_so(borrow):
    market = simulate_stock(carry=borrow, quoting=TIGHT, disclose=True)
    result = implied(market.chain)
    misses = np.abs(column(result, "forward") - market.curve.forward(column(result, "years")))
    assert (misses < column(result, "forward_error")).all()
    assert basis_points(result, market.curve.forward)[:4].max() < 2


def test_forwards_come_back_from_quantlibs_american_prices():
    today, ex_date, strikes = ql.Date(4, 3, 2025), ql.Date(9, 4, 2025), np.arange(85.0, 116, 5)
    ql.Settings.instance().evaluationDate = today

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, ql.Actual365Fixed())
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.BlackScholesMertonProcess(spot, flat(0.03), flat(0.05), vol)
    engine = ql.FdBlackScholesVanillaEngine(process, ql.DividendVector([ex_date], [1.5]), 200, 200)
    rows = [(days, k, call) for days in (20, 60, 180) for k in strikes for call in (True, False)]
    prices = []
    for days, strike, is_call in rows:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    as_of = datetime(2025, 3, 4, 13, 30, tzinfo=UTC)  # The hour of April's opens.
    days, strike, is_call = zip(*rows, strict=True)
    chain = Chain.from_quotes(
        "XYZ", as_of, expiry=[as_of + timedelta(days=n) for n in days], strike=strike,
        is_call=is_call, exercise="american", bid=np.round(prices, 2) - 0.02,
        ask=np.round(prices, 2) + 0.02, spot=100.0, rates=RateCurve.flat(0.05),
        dividends=schedule((date(2025, 4, 9), 1.5)),
    )  # fmt: skip
    result = implied(chain, {"dividends.model": "spot"})

    def forward(years):
        return (100 - 1.5 * np.exp(-0.02 * 36 / 365) * (years > 0.1)) * np.exp(0.02 * years)

    assert basis_points(result, forward).max() < 2
    assert result.expiries[-1].borrow == pytest.approx(0.03, abs=5e-4)


def test_the_rate_is_implied_from_american_quotes():
    market = simulate_stock(rates=0.055, dividends=None, quoting=TIGHT)
    result = implied(market.chain)
    assert result.curve.rates.zero_rate(0.75) == pytest.approx(0.055, abs=0.002)
    assert basis_points(result, market.curve.forward).max() < 3
    assert result.dividends == ()


@pytest.mark.parametrize("ex_date", [date(2025, 3, 5), date(2025, 3, 19), date(2025, 5, 15)])
def test_with_no_schedule_a_dividend_is_found_before_between_or_just_ahead_of_expiries(ex_date):
    paid = schedule((ex_date, 0.8))
    result = implied(simulate_stock(dividends=paid, expiries=FRIDAYS, quoting=TIGHT).chain)
    (found,) = result.dividends
    assert found.earliest <= ex_date <= found.latest
    assert (found.source, found.amount) == ("found", pytest.approx(0.8, abs=0.15))
    assert result.curve.spot == pytest.approx(100, abs=0.1)
    assert any("found in the quotes" in note for note in result.assumptions)


@pytest.mark.parametrize(("borrow", "spot"), [(0.0, 101.0), (0.4, 100.0)])
def test_neither_a_stale_spot_nor_a_high_borrow_passes_for_a_dividend(borrow, spot):
    market = simulate_stock(dividends=None, carry=borrow, expiries=FRIDAYS)
    result = implied(replace(market.chain, spot=spot))
    assert result.dividends == ()
    assert result.curve.spot == pytest.approx(100, abs=0.05)
    assert any("continuous yield" in note for note in result.assumptions)


def test_one_bad_american_expiry_is_overruled_and_spoils_no_other():
    market = simulate_stock(disclose=True, quoting=TIGHT)
    stale = simulate_stock(disclose=True, quoting=TIGHT, spot=97.0, strikes=np.arange(80.0, 121))
    chain = simulate_stock(disclose=True, quoting=TIGHT, strikes=np.arange(80.0, 121)).chain
    rows = chain.settlement == np.unique(chain.settlement)[2]
    result = implied(changed(chain, rows, bid=stale.chain.bid[rows], ask=stale.chain.ask[rows]))
    assert result.expiries[2].source == "interpolated"
    assert basis_points(result, market.curve.forward).max() < 5


def test_a_forecast_is_corrected_and_moved_but_a_declared_dividend_is_not():
    chain, forward = payer([(date(2025, 3, 26), 0.9)], FRIDAYS)
    forecast = schedule((date(2025, 3, 19), 0.6), (date(2025, 9, 17), 0.6), declared=False)
    result = implied(replace(chain, dividends=forecast))
    first = result.dividends[0]
    assert first.amount == pytest.approx(0.9, abs=0.03)
    assert date(2025, 3, 24) <= first.ex_date <= date(2025, 3, 28)
    kept = implied(replace(chain, dividends=schedule((date(2025, 3, 26), 0.6))))
    assert kept.curve.cash.tolist() == [0.6]
    assert basis_points(kept, forward).max() < 1.5


@pytest.mark.parametrize(("method", "tolerance"), [("dividend", 0.004), ("borrow", 0.03)])
def test_bloombergs_example_shares_1_2_as_0_48_and_0_72(method, tolerance):
    history = schedule((date(2016, 4, 22), 0.4), (date(2016, 7, 22), 0.6))
    paid = [(date(2017, 4, 21), 0.48), (date(2017, 7, 21), 0.72)]
    as_of = datetime(2016, 10, 3, 19, tzinfo=UTC)
    chain, _ = payer(paid, [date(2017, 3, 17), date(2017, 9, 15)], 0.0, as_of, dividends=history)
    first, second, third = implied(chain, {"forwards.method": method}).dividends[:3]
    assert [first.ex_date, second.ex_date] == [day for day, _ in paid]
    assert [first.amount, second.amount] == pytest.approx([0.48, 0.72], abs=tolerance)
    assert first.amount / second.amount == pytest.approx(2 / 3)
    assert third.amount == pytest.approx(0.48, abs=0.03)


@pytest.mark.parametrize(("second", "do_agree"), [(1.02, True), (1.3, False)])
def test_expiries_that_share_a_dividend_take_the_middle_of_their_common_range(second, do_agree):
    ex_date, expiries = date(2025, 4, 9), [date(2025, 3, 7), date(2025, 4, 17), date(2025, 5, 16)]
    forecast = schedule((ex_date, 0.7), declared=False)
    chain, _ = payer(
        [(ex_date, 1), (date(2025, 5, 1), second - 1)], expiries, 0.0, dividends=forecast
    )
    result = implied(chain, {"forwards.method": "dividend", "dividends.find": False})
    low, high = column(result, "dividend_bid")[1:], column(result, "dividend_ask")[1:]
    middle = (low.max() + high.min()) / 2 if do_agree else (low[0] + high[0]) / 2
    assert (low.max() <= high.min()) == do_agree
    assert result.dividends[0].amount == pytest.approx(middle)
    assert result.expiries[2].dividend == pytest.approx(middle if do_agree else second, abs=0.01)


def test_blending_turns_cash_into_stock_and_then_yield_and_keeps_the_forwards():
    # European, since American premiums, and so the measured forwards, depend on the blend.
    chain = simulate_stock(disclose=True, quoting=TIGHT, exercise="european").chain
    blended, plain = (implied(chain, {"dividends.blend": blend}) for blend in (True, False))
    curve, years = blended.curve, np.append(column(blended, "years"), [3, 6, 9, 12, 20])
    amounts = np.array([each.amount for each in blended.dividends])[: len(curve.ex_years)]
    as_stock = curve.proportional * (curve.forward(curve.ex_years) + amounts) / amounts
    for start, end, cash, stock in [(0, 1, 1, 0), (1, 2, 0.5, 0.5), (2, 10, 0, 0.5)]:
        band = (curve.ex_years > start) & (curve.ex_years <= end)
        assert (curve.cash / amounts)[band] == pytest.approx(cash)
        assert as_stock[band] == pytest.approx(stock, abs=0.01)
    assert 9.7 < curve.ex_years[-1] <= 10
    assert curve.forward(years) == pytest.approx(plain.curve.forward(years), rel=2e-4)
    late_yield = np.diff(curve.carry.integral([12, 13]))[0]
    assert late_yield == pytest.approx(2.4 / 101.7, abs=0.002)


def test_later_dividends_keep_their_share_of_the_forward():
    history = DividendSchedule(quarterly_dividends(0.6).dividends[:5])
    chain = replace(simulate_stock(disclose=True, quoting=TIGHT).chain, dividends=history)
    result = implied(chain)
    later = [each for each in result.dividends if each.ex_date.year in (2027, 2033)]
    forwards = result.curve.forward(ex_years(chain, [each.ex_date for each in later]))
    assert [each.source for each in later] == ["projected"] * 8
    assert [each.amount for each in later] / forwards == pytest.approx(0.0059, abs=2e-4)


def test_an_index_pays_its_schedule_as_a_yield_in_the_weeks_when_it_falls():
    paid = [(date(2025, 8, 13), 1.9), (date(2025, 11, 5), 0.1)]
    history = schedule(*((day - timedelta(weeks=52), amount) for day, amount in paid))
    expiries = [date(2025, 3, 21), date(2025, 12, 19)]
    chain, forward = payer(paid, expiries, kind="index", dividends=history)
    curve, years = implied(chain).curve, np.array([0.3, 0.41, 0.48, 0.6, 0.75])
    assert not curve.ex_years.size
    assert curve.forward(years) == pytest.approx(forward(years), abs=0.03)


def test_seasons_average_the_years_shares_not_their_amounts():
    years = {2020: (9, 9), 2021: (1, 3), 2022: (10, 10), 2023: (2, 6), 2024: (9, 9)}
    entries = [
        (date(y, m, 10), a) for y, pair in years.items() for m, a in zip((3, 9), pair, strict=True)
    ]
    weights = seasonality(schedule(*entries), date(2025, 1, 1))
    assert weights[[2, 8]] == pytest.approx([1 / 3, 2 / 3])
    assert weights.sum() == pytest.approx(1)


def test_projection_skips_specials_and_stops_for_a_lapsed_or_cancelled_payer():
    regular = [(date(2022, 2, 9) + timedelta(weeks=13 * n), 0.5) for n in range(12)]
    today, until = date(2025, 1, 2), date(2025, 12, 31)
    special = schedule(*regular, (date(2024, 9, 25), 10.0))
    assert sum(each.amount for each in project(special, today, until, MONTHS)) == pytest.approx(2)
    assert project(schedule(*regular[:4]), today, until, MONTHS) == []
    assert project(schedule(*regular, (date(2025, 2, 5), 0.0)), today, until, MONTHS) == []
    paced = project(schedule(*regular[-2:]), today, until, MONTHS)
    assert [each.ex_date for each in paced][:2] == [date(2025, 2, 5), date(2025, 5, 7)]
