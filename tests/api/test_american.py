import numpy as np
import pytest

from benchmarks import quantlib_american as quantlib
from volsmith.api.american import american_greeks, american_implied_vol, american_price
from volsmith.errors import InputError, LimitError
from volsmith.kernels.black import black_greeks
from volsmith.market.rates import RateCurve

QUARTERLY = [(35 + 91 * quarter, 1.0) for quarter in range(4)]


def in_years(dividends):
    return [(day / 365, cash) for day, cash in dividends]


def nearly_flat(rate):
    """A curve that the lattice prices, where a flat one goes to the integral equation."""
    return RateCurve(np.array([50.0, 60.0]), np.array([rate, rate + 1e-9]))


@pytest.mark.parametrize(("rate", "published"), [(0.05, 9.569445), (0.075, 8.584936)])
def test_both_methods_match_andersen_lake_and_offengenden(rate, published):
    assert american_price(100, 100, 1, 0.25, rate, 0.05, False) == pytest.approx(
        published, abs=1e-5
    )
    for accuracy, tolerance in (("standard", 5e-4), ("fine", 2e-5)):
        price = american_price(100, 100, 1, 0.25, nearly_flat(rate), 0.05, False, accuracy=accuracy)
        assert price == pytest.approx(published, abs=tolerance)


# From the tests of AQFED.jl, which give them to 1e-4.
@pytest.mark.parametrize(
    ("spot", "years", "carry", "published"),
    [
        (80, 1, -0.05, 20.030947),
        (80, 1, -0.01, 21.002074),
        (80, 5, -0.01, 27.322356),
        (10, 5, -0.05, 90.138873),
        (55, 5, -0.01, 46.345684),
    ],
)
@pytest.mark.parametrize(("accuracy", "tolerance"), [("standard", 3e-4), ("fine", 1e-4)])
def test_negative_rates_give_two_boundaries(spot, years, carry, published, accuracy, tolerance):
    put = american_price(spot, 100, years, 0.2, -0.005, carry, False, accuracy=accuracy)
    call = american_price(100, spot, years, 0.2, carry, -0.005, True, accuracy=accuracy)
    assert (put, call) == pytest.approx((published, published), abs=tolerance)


def test_flat_rates_match_quantlibs_most_precise_scheme():
    rng, count = np.random.default_rng(3), 60
    days, vol = rng.integers(1, 1000, count), rng.uniform(0.08, 0.9, count)
    rate, carry = rng.uniform(0, 0.1, (2, count))
    strike = 100 * np.exp(rng.normal(size=count) * vol * np.sqrt(days / 365) * 0.7)
    is_call = rng.random(count) < 0.5
    engines = (
        quantlib.integral_engine(quantlib.process(100.0, *each), "highPrecision")
        for each in zip(vol, rate, carry, strict=True)
    )
    exact = [
        quantlib.option(k, int(day), call, engine).NPV()
        for k, day, call, engine in zip(strike, days, is_call, engines, strict=True)
    ]
    terms = (100, strike, days / 365, vol, rate, carry, is_call)
    assert american_price(*terms) == pytest.approx(exact, abs=2e-4)
    assert american_price(*terms, accuracy="fine") == pytest.approx(exact, abs=5e-6)


@pytest.mark.parametrize(
    ("model", "strike", "size"),
    [("spot", 85, 800), ("spot", 100, 800), ("spot", 125, 800), ("partial-hybrid", 110, 500)],
)
def test_puts_with_dividends_match_quantlib_on_a_fine_grid(model, strike, size):
    market = quantlib.process(100.0, 0.25, 0.06, 0.0)
    exact = quantlib.converged_price(market, strike, 365, False, QUARTERLY, model, size)
    price = american_price(100, strike, 1, 0.25, 0.06, 0, False, in_years(QUARTERLY), model)
    assert price == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("strike", "is_call"), [(112, False), (90, True)])
def test_term_structures_with_a_noisy_borrow_match_quantlib(strike, is_call):
    rates = [(30, 0.055), (180, 0.05), (400, 0.035)]
    carry = [(2, 0.3), (5, -0.04), (9, 0.08), (30, 0.02), (90, 0.07), (400, 0.04)]
    market = quantlib.process(100.0, 0.2, rates, carry)
    exact = quantlib.converged_price(market, strike, 270, is_call)
    curves = (RateCurve(*np.transpose(in_years(nodes))) for nodes in (rates, carry))
    price = american_price(100, strike, 270 / 365, 0.2, *curves, is_call)
    assert price == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("is_call", [True, False])
@pytest.mark.parametrize("strike", [97, 103])
def test_an_ex_date_the_day_before_expiry_matches_quantlib(strike, is_call):
    market = quantlib.process(100.0, 0.25, 0.05, 0.0)
    exact = quantlib.converged_price(market, strike, 30, is_call, [(29, 1.5)], size=600)
    price = american_price(100, strike, 30 / 365, 0.25, 0.05, 0, is_call, [(29 / 365, 1.5)], "spot")
    assert price == pytest.approx(exact, abs=5e-4)


@pytest.mark.parametrize("model", ["spot", "spot-strike"])
def test_an_ex_date_on_expiry_spares_the_call_and_pays_the_put(model):
    """The call is exercised on the eve. With no interest, the put waits for the drop."""
    strike = np.array([90.0, 100.0, 110.0])
    for is_call, rate, shift in ((True, 0.05, 0), (False, 0.0, 2)):
        price = american_price(100, strike, 0.25, 0.3, rate, 0, is_call, [(0.25, 2)], model)
        plain = american_price(100, strike + shift, 0.25, 0.3, rate, 0, is_call)
        assert price == pytest.approx(plain, abs=1e-4)


def test_a_proportional_dividend_is_a_burst_of_carry():
    burst = RateCurve(np.array([0.4, 0.4001, 1.0]), -np.log(0.97) * np.array([0, 1 / 0.4001, 1]))
    terms = (100, [90, 110], 1, 0.25, 0.05)
    for is_call in (True, False):
        price = american_price(*terms, 0, is_call, [(0.4, 0, 0.03)])
        expected = american_price(*terms, burst, is_call, accuracy="fine")
        assert price == pytest.approx(expected, abs=2e-3)


def test_only_the_full_hybrid_model_feels_a_dividend_after_expiry():
    terms = (100, 100, 0.5, 0.25, 0.05, 0, False)
    plain = american_price(*terms)
    assert american_price(*terms, [(0.6, 5)]) < plain - 0.2
    for model in ("partial-hybrid", "spot-strike", "spot"):
        assert american_price(*terms, [(0.6, 5)], model) == plain


@pytest.mark.parametrize("dividends", [(), in_years(QUARTERLY)])
@pytest.mark.parametrize("model", ["full-hybrid", "spot"])
def test_arguments_broadcast_and_scalars_give_scalars(dividends, model):
    spot, rate = np.array([[95.0], [105.0]]), np.array([-0.01, 0.03, 0.06])
    prices = american_price(spot, 100, 0.8, 0.3, rate, -0.02, False, dividends, model)
    assert prices.shape == (2, 3)
    for (row, column), price in np.ndenumerate(prices):
        one = american_price(
            spot[row, 0], 100, 0.8, 0.3, rate[column], -0.02, False, dividends, model
        )
        assert type(one) is float
        assert one == price
    vols = american_implied_vol(prices, spot, 100, 0.8, rate, -0.02, False, dividends, model)
    assert vols == pytest.approx(0.3, abs=1e-8)


def test_dividends_may_come_in_any_order_and_share_a_date():
    terms = (100, 100, 1, 0.25, 0.05, 0, True)
    jumbled = american_price(*terms, [(0.7, 1), (0.2, 0.5), (0.7, 2)])
    assert jumbled == american_price(*terms, np.array([(0.2, 0.5), (0.7, 3)]))


def test_no_time_or_no_vol_gives_the_certain_value():
    assert list(american_price(90, 100, 0, 0.2, 0.05, 0, [False, True])) == [10, 0]
    call = american_price(110, 100, 1, 0, 0.05, 0, True)
    assert call == pytest.approx(110 - 100 * np.exp(-0.05), abs=1e-12)


def test_a_price_at_or_outside_its_bounds_has_no_vol():
    assert np.isnan(american_implied_vol([49, 50, 101, np.nan], 50, 100, 1, 0.05, 0, False)).all()


def test_a_call_never_exercised_early_has_blacks_greeks():
    greeks = american_greeks(100, 105, 1, 0.25, 0.0, 0.0, True)
    black = black_greeks(100, 105, 1, 0.25, True)[:4]
    assert (greeks.delta, greeks.gamma, greeks.vega, greeks.theta) == pytest.approx(black, rel=1e-4)


@pytest.mark.parametrize("model", ["full-hybrid", "spot"])
@pytest.mark.parametrize(("strike", "is_call"), [(108, False), (92, True)])
def test_greeks_match_differences_of_fine_prices(model, strike, is_call):
    def price(spot=0.0, vol=0.0, rate=0.0, carry=0.0, time=0.0):
        dividends = [(0.15 - time, 2.0), (0.4 - time, 2.0)]
        terms = (100 + spot, strike, 0.5 - time, 0.25 + vol, 0.06 + rate, 0.01 + carry, is_call)
        return american_price(*terms, dividends, model, accuracy="fine")

    greeks = american_greeks(
        100, strike, 0.5, 0.25, 0.06, 0.01, is_call, [(0.15, 2.0), (0.4, 2.0)], model
    )
    bumps = {"spot": 0.5, "vol": 0.002, "time": 0.004, "rate": 0.001, "carry": 0.001}
    slopes = [(price(**{name: h}) - price(**{name: -h})) / (2 * h) for name, h in bumps.items()]
    ours = (greeks.delta, greeks.vega, greeks.theta, greeks.rho, greeks.carry_rho)
    assert ours == pytest.approx(slopes, rel=6e-3)
    assert greeks.gamma == pytest.approx((price(0.5) - 2 * price() + price(-0.5)) / 0.25, rel=6e-3)


@pytest.mark.parametrize("rate", [0.05, nearly_flat(0.05)])
def test_gamma_jumps_at_the_exercise_boundary_as_the_pricing_equation_says(rate):
    spot = np.linspace(73, 78, 51)
    greeks = american_greeks(spot, 100, 1, 0.25, rate, 0, False)
    first = np.argmax(greeks.gamma > 0)
    assert first > 0
    assert (greeks.delta[:first] == -1).all()
    assert not np.any([greeks.vega[:first], greeks.theta[:first], greeks.rho[:first]])
    assert greeks.gamma[first] == pytest.approx(2 * 5 / (0.25 * spot[first]) ** 2, rel=0.05)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"spot": -1}, "spot"),
        ({"strike": [100, np.nan]}, "strike"),
        ({"years": -0.1}, "years"),
        ({"vol": 25}, "vol"),
        ({"rate": 5}, "rate"),
        ({"carry": np.inf}, "carry"),
        ({"is_call": "put"}, "is_call"),
        ({"dividends": [0.5, 1.0]}, "dividends"),
        ({"dividends": 3}, "dividends"),
        ({"dividends": [(-0.1, 1)]}, "dividends"),
        ({"dividends": [(0.5, -1)]}, "dividends"),
        ({"dividends": [(0.5, 150)]}, "dividends"),
        ({"dividends": [(0.5, 0, 1)]}, "dividends"),
        ({"dividend_model": "escrowed"}, "dividend_model"),
        ({"accuracy": "best"}, "accuracy"),
    ],
)
def test_bad_input_is_refused_by_name(change, field):
    terms = {"spot": 100, "strike": 100, "years": 1, "vol": 0.2, "rate": 0.05, "carry": 0}
    with pytest.raises(InputError) as refusal:
        american_price(**{**terms, "is_call": True, **change})
    assert refusal.value.field == field


def test_too_many_dividends_are_refused():
    with pytest.raises(LimitError):
        american_price(100, 100, 1, 0.2, 0.05, 0, True, [(0.5, 0.001)] * 2001)
