import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volsmith.forwards.american import (
    american_value,
    american_vol,
    european_value,
    imply_quotes,
    price_from_pure_vol,
    pure_vol_from_price,
)
from volsmith.kernels.black import black_price
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.market.vols import QuoteStatus

MODELS = ("full-hybrid", "partial-hybrid", "spot-strike", "spot")
QUARTERLY = [(0.1 + 0.25 * quarter, 0.8) for quarter in range(8)]
BENT = RateCurve(np.array([0.1, 0.5, 2.0]), np.array([0.055, 0.05, 0.04]))


def curve(dividends=(), model="full-hybrid", rate=BENT, carry=0.0, spot=100.0):
    rates = (
        each if isinstance(each, RateCurve) else RateCurve.flat(each) for each in (rate, carry)
    )
    years, cash = np.reshape(dividends, (-1, 2)).T
    return ForwardCurve(spot, *rates, years, cash, np.zeros_like(cash), model)


def chain(vol=0.25, expiries=(0.01, 0.12, 0.6, 1.7), count=9, width=2.0):
    place, years, is_call = (
        each.ravel() for each in np.meshgrid(np.linspace(-width, width, count), expiries, (0, 1))
    )
    return 100 * np.exp(place * vol * np.sqrt(years)), years, is_call == 1


# Haug, The Complete Guide to Option Pricing Formulas, 2nd edition, section 9.5.
@pytest.mark.parametrize(
    ("value", "cash", "ex_years", "published"),
    [
        (european_value, 7, 0.0001, (28.5332, 10.5806, 3.0977)),
        (european_value, 7, 0.5, (28.9215, 11.1062, 3.4383)),
        (european_value, 7, 0.9999, (29.3257, 11.5887, 3.7263)),
        (american_value, 7, 0.0001, (30.0004, 10.5806, 3.0977)),
        (american_value, 7, 0.5, (32.4608, 11.6564, 3.4595)),
        (american_value, 7, 0.9999, (34.9839, 14.7162, 4.9189)),
        (american_value, 30, 0.0001, (30.0004, 2.0583, 0.3346)),
        (american_value, 30, 0.5, (32.3037, 9.9283, 1.7855)),
        (american_value, 30, 0.9999, (34.9839, 14.7162, 4.9189)),
    ],
)
@pytest.mark.parametrize(("accuracy", "tolerance"), [("standard", 4e-4), ("fine", 1e-4)])
def test_spot_model_calls_match_haugs_table(value, cash, ex_years, published, accuracy, tolerance):
    market = curve([(ex_years, cash)], "spot", 0.06)
    prices = value(market, [70, 100, 130], 1.0, 0.3, True, accuracy=accuracy)
    assert prices == pytest.approx(published, abs=tolerance)


# Vellekoop and Nieuwenhuis's set-up. The values come from a convolution.
@pytest.mark.parametrize(
    ("first", "european", "american"),
    [
        (0.1, (24.897, 17.435, 12.401), (31.139, 18.319, 12.483)),
        (0.5, (26.081, 18.482, 13.285), (33.465, 20.045, 13.747)),
        (0.9, (27.214, 19.482, 14.130), (35.523, 21.861, 15.210)),
    ],
)
def test_seven_yearly_dividends_match_a_convolution(first, european, american):
    dividends = list(zip(first + np.arange(7), (6, 6.5, 7, 7.5, 8, 8, 8), strict=True))
    terms = (curve(dividends, "spot", 0.06), [70, 100, 130], 7.0, 0.25, True)
    assert european_value(*terms) == pytest.approx(european, abs=2e-3)
    assert american_value(*terms) == pytest.approx(american, abs=2e-3)


def test_the_escrowed_european_call_matches_haug():
    market = curve([(0.5, 7)], "partial-hybrid", 0.06)
    assert european_value(market, 100, 1.0, 0.3, True) == pytest.approx(10.6932, abs=1e-4)


def buffer(model, time, years, rate, carry):
    """Each hybrid model's shift, written out from its definition."""
    dates, cash = np.transpose(QUARTERLY)
    carried, due = cash * np.exp((rate - carry) * (time - dates)), dates > time
    weight = {
        "full-hybrid": due,
        "partial-hybrid": due & (dates <= years),
        "spot-strike": (dates <= years) * (due - dates / years),
    }[model]
    return carried @ weight


@pytest.mark.parametrize("model", MODELS[:3])
@pytest.mark.parametrize(("strike", "sign"), [(110, -1), (85, 1)])
def test_hybrid_models_match_a_plain_binomial_tree(model, strike, sign):
    steps, years, vol, rate, carry = 3000, 0.75, 0.25, 0.06, 0.02
    step, up = years / steps, np.exp(vol * np.sqrt(years / steps))
    chance = (np.exp((rate - carry) * step) - 1 / up) / (up - 1 / up)
    pure = (100 - buffer(model, 0, years, rate, carry)) * up ** np.arange(-steps, steps + 1)
    values = np.zeros(steps + 2)
    for n in range(steps, -1, -1):
        stock = pure[steps - n : steps + n + 1 : 2] + buffer(model, n * step, years, rate, carry)
        held = np.exp(-rate * step) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, sign * (stock - strike))
    price = american_value(curve(QUARTERLY, model, rate, carry), strike, years, vol, sign > 0)
    assert price == pytest.approx(values, abs=2e-3)


@pytest.mark.parametrize("model", MODELS)
def test_a_european_price_at_a_pure_vol_is_blacks_on_the_shifted_forward(model):
    market, (strike, years, is_call) = curve(QUARTERLY, model), chain()
    forward, shift = market.forward_and_shift(years)
    black = black_price(forward - shift, strike - shift, years, 0.25, is_call)
    price = price_from_pure_vol(market, strike, years, 0.25, is_call, False)
    assert price == pytest.approx(market.discount(years) * black, abs=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_a_pure_vol_prices_as_the_model_vol_with_the_same_european_price(model):
    market, strike, years = curve(QUARTERLY, model), np.array([90.0, 100.0, 115.0]), 0.7
    european = european_value(market, strike, years, 0.3, False)
    pure_vol = pure_vol_from_price(market, european, strike, years, False, False)
    assert price_from_pure_vol(market, strike, years, pure_vol, False, True) == pytest.approx(
        american_value(market, strike, years, 0.3, False), abs=1e-5
    )


@pytest.mark.parametrize("model", MODELS)
def test_each_vol_inverts_its_own_price(model):
    market, (strike, years, is_call) = curve(QUARTERLY, model, carry=0.01), chain(width=1, count=3)
    price = american_value(market, strike, years, 0.25, is_call)
    assert american_vol(market, price, strike, years, is_call) == pytest.approx(0.25, abs=1e-8)
    price = price_from_pure_vol(market, strike, years, 0.25, is_call, True)
    vol = pure_vol_from_price(market, price, strike, years, is_call, True)
    assert vol == pytest.approx(0.25, abs=1e-8)


@pytest.mark.parametrize("guess", [0.001, 0.24, 9.0, np.nan])
def test_a_guess_does_not_change_the_vol(guess):
    market, strike = curve(), np.array([80.0, 100.0, 125.0])
    price = american_value(market, strike, 1.0, 0.25, False)
    assert american_vol(market, price, strike, 1.0, False, guess) == pytest.approx(0.25, abs=1e-8)


@pytest.mark.parametrize("market", [curve(), curve(QUARTERLY), curve(rate=0.05, carry=0.15)])
def test_quote_vols_reprice_their_quotes(market):
    strike, years, is_call = chain(count=15)
    price = price_from_pure_vol(market, strike, years, 0.25, is_call, True)
    half = 0.01 + 0.01 * price
    found = imply_quotes(
        market, price, strike, years, is_call, True, bid=price - half, ask=price + half
    )
    for side, vol in ((-1, found.bid_vol), (0, found.vol), (1, found.ask_vol)):
        quoted = price + side * half
        exact = pure_vol_from_price(market, quoted, strike, years, is_call, True)
        np.testing.assert_array_equal(np.isnan(vol), np.isnan(exact))
        repriced = price_from_pure_vol(market, strike, years, vol, is_call, True)
        assert np.nanmax(np.abs(repriced - quoted) / half) < 0.03


def test_quote_vegas_and_premiums_are_the_american_prices_own():
    market, (strike, years, is_call) = curve(QUARTERLY), chain(width=1)
    down, price, up = (
        price_from_pure_vol(market, strike, years, vol, is_call, True)
        for vol in (0.249, 0.25, 0.251)
    )
    found = imply_quotes(market, price, strike, years, is_call, True)
    assert found.vega == pytest.approx((up - down) / 0.002, rel=0.05)
    european = european_value(market, strike, years, 0.25, is_call)
    assert found.premium == pytest.approx(price - european, abs=1e-3)


@pytest.mark.parametrize("rate", [0.05, BENT])
def test_a_price_with_no_vol_gets_its_reason(rate):
    prices = [60.0, 59.9, 161.0, np.nan, 60.5]
    found = imply_quotes(curve(rate=rate), prices, 160.0, 0.5, False, True, ask=60.5)
    assert list(found.status) == [
        QuoteStatus.EXERCISED,
        QuoteStatus.BELOW_INTRINSIC,
        QuoteStatus.ABOVE_BOUND,
        QuoteStatus.NO_PRICE,
        QuoteStatus.USED,
    ]
    assert np.isnan(found.vol[:4]).all()
    assert found.ask_vol == pytest.approx(found.vol[4], rel=1e-3)


def test_a_call_that_waits_for_the_ex_date_implies_no_vol_below_that_value():
    market = curve([(0.1, 5.0)], rate=0.05)
    waiting = 100 - 50 * np.exp(-0.005)
    assert american_value(market, 50, 0.2, [0, 0.1], True) == pytest.approx(waiting, abs=1e-6)
    assert np.isnan(american_vol(market, [waiting - 0.1, waiting], 50, 0.2, True)).all()


@pytest.mark.parametrize(("rate", "carry", "is_call"), [(BENT, 0.0, True), (-0.01, 0.02, False)])
def test_worthless_early_exercise_gives_exactly_the_european_price(rate, carry, is_call):
    terms = (curve(rate=rate, carry=carry), *chain()[:2], 0.25, is_call)
    np.testing.assert_array_equal(american_value(*terms), european_value(*terms))


@pytest.mark.parametrize("market", [curve(rate=0.05), curve(QUARTERLY), curve(QUARTERLY, "spot")])
def test_a_result_does_not_depend_on_its_batch(market):
    strike, years, is_call = chain()
    vol = np.random.default_rng(1).uniform(0.05, 1.5, len(strike))
    price = american_value(market, strike, years, vol, is_call)
    implied = imply_quotes(market, price, strike, years, is_call, True, ask=price + 0.05).ask_vol
    for i in range(0, len(strike), 7):
        option = (strike[i], years[i], is_call[i])
        assert american_value(market, *option[:2], vol[i], is_call[i]) == price[i]
        assert (
            imply_quotes(market, price[i], *option, True, ask=price[i] + 0.05).ask_vol == implied[i]
        )


@pytest.mark.parametrize("market", [curve(rate=0.05), curve(), curve(QUARTERLY)])
def test_the_price_rises_smoothly_with_the_vol_through_the_exercise_boundary(market):
    rises = np.diff(american_value(market, 120, 1.0, np.linspace(0.05, 0.45, 801), False))
    assert rises.min() > -1e-6
    assert np.abs(np.diff(rises)).max() < 0.03 * rises.max()


@given(
    years=st.floats(np.log(1e-5), np.log(5)).map(np.exp),
    vol=st.floats(np.log(0.01), np.log(5)).map(np.exp),
    rate=st.floats(-0.03, 0.12),
    carry=st.floats(-0.05, 0.5),
    share=st.floats(0.001, 1.2),
    cash=st.sampled_from([0.0, 0.3, 4.0]),
    model=st.sampled_from(MODELS),
)
def test_any_market_gives_bounded_prices_that_invert(years, vol, rate, carry, share, cash, model):
    market = curve([(share * years, cash)] if cash else (), model, rate, carry)
    strike, _, is_call = chain(min(vol, 0.5 / np.sqrt(years)), [years], count=4)
    price = american_value(market, strike, years, vol, is_call)
    assert (price >= european_value(market, strike, years, vol, is_call)).all()
    assert (price >= np.where(is_call, 100 - strike, strike - 100)).all()
    assert (price <= np.where(is_call, 100, strike + cash) * np.exp(0.05 * years)).all()
    implied = np.nan_to_num(american_vol(market, price, strike, years, is_call))
    assert american_value(market, strike, years, implied, is_call) == pytest.approx(price, abs=1e-5)


def test_no_options_give_empty_results():
    assert american_value(curve(QUARTERLY), [], [], [], []).shape == (0,)
    assert imply_quotes(curve(), [], [], [], [], [], bid=[], ask=[]).vol.shape == (0,)
