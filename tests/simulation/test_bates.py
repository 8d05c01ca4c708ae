import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from volsmith.errors import InputError
from volsmith.kernels.black import black_price
from volsmith.simulation.bates import Bates
from volsmith.simulation.market import INDEX, STOCK

WILD = Bates(1.1, 0.9, 1.5, 3.0, -0.1, 1.5, -0.25, 0.4)


def out_of_the_money_price(model, k, years):
    return black_price(1.0, np.exp(k), years, model.implied_vol(k, years), k >= 0)


def quantlib_price(model, k, days):
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.BatesProcess(
        *(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), model.vol**2, model.reversion),
        *(model.long_vol**2, model.vol_of_vol, model.correlation),
        *(model.jumps_per_year, model.jump_mean, model.jump_deviation),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if k >= 0 else ql.Option.Put, np.exp(k))
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-12, 1_000_000))
    return option.NPV()


@pytest.mark.parametrize("model", [INDEX, STOCK, WILD])
@pytest.mark.parametrize("days", [2, 30, 730])
def test_prices_match_quantlib(model, days):
    k = np.array([-4.0, -1.0, 0.0, 1.0, 2.5]) * model.vol * (days / 365) ** 0.5
    expected = [quantlib_price(model, each, days) for each in k]
    assert out_of_the_money_price(model, k, days / 365) == pytest.approx(expected, abs=1e-9)


def test_an_earnings_jump_on_constant_vol_is_a_mixture_of_two_lognormals():
    model = Bates(0.3, 0.3, 2.0, 1e-3, 0.0, 0.0, earnings_move=0.1, earnings_years=0.005)
    k, years, gap = np.linspace(-0.2, 0.2, 9), 0.01, 0.095
    deviation, sign = (0.09 * years + 0.1**2 - gap**2) ** 0.5, np.where(k >= 0, 1, -1)
    expected = 0.0
    for forward in np.exp([-gap, gap]) / np.cosh(gap):
        d1 = (np.log(forward) - k) / deviation + deviation / 2
        legs = forward * norm.cdf(sign * d1) - np.exp(k) * norm.cdf(sign * (d1 - deviation))
        expected += sign * legs / 2
    assert out_of_the_money_price(model, k, years) == pytest.approx(expected, abs=1e-8)


def test_earnings_make_a_w_shaped_smile_only_after_them():
    model = Bates(0.3, 0.3, earnings_move=0.08, earnings_years=0.005)
    k = np.array([-0.5, -0.15, 0.0, 0.15, 0.3])
    assert list(np.sign(np.diff(model.implied_vol(k, 0.01)))) == [-1, 1, -1, 1]
    assert model.implied_vol(k, 0.004) == pytest.approx(Bates(0.3, 0.3).implied_vol(k, 0.004))


@pytest.mark.parametrize("years", [1e-5, 1 / 365, 1.0, 10.0])
def test_every_strike_has_a_vol(years):
    assert (INDEX.implied_vol(np.linspace(-8, 8, 401), years) > 0.02).all()


def test_impossible_dynamics_are_refused():
    with pytest.raises(InputError, match="correlation"):
        Bates(correlation=-1.0)
