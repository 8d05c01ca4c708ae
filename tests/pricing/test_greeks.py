import numpy as np
import pytest
import QuantLib as ql

from tests.pricing.surfaces import (
    Flat,
    Skewed,
    quantlib_exercise,
    quantlib_payoff,
    quantlib_price,
    quantlib_process,
    surface_of,
    valued,
)
from volsmith.market.rates import RateCurve
from volsmith.pricing.terms import Terms

FLAT = surface_of(Flat())
SKEWED = surface_of(Skewed())
PAYER = surface_of(
    Skewed(), RateCurve([0.2, 1.0], [0.02, 0.05]), 0.01, [(40, 2), (222, 2), (404, 2)], 0.005
)


def greeks_of(*contract, **terms):
    return valued(*contract, greeks=True, **terms).greeks


@pytest.mark.parametrize("is_call", [True, False])
@pytest.mark.parametrize("is_digital", [False, True])
def test_european_greeks_have_quantlibs_values_and_units(is_call, is_digital):
    payoff = quantlib_payoff(110, is_call)
    if is_digital:
        payoff = ql.CashOrNothingPayoff(payoff.optionType(), 110, 1.0)
    option = ql.VanillaOption(payoff, quantlib_exercise(365))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(quantlib_process(FLAT)))
    peer = [
        getattr(option, name)()
        for name in ("delta", "gamma", "vega", "theta", "rho", "dividendRho")
    ]
    ours = greeks_of(FLAT, 110, 1.0, is_call, is_digital=is_digital)
    tolerance = 1e-3 if is_digital else 1e-10
    assert np.ravel([*ours[:5], ours.dividend_risk]) == pytest.approx(peer, rel=tolerance)


@pytest.mark.parametrize("dynamics", ["sticky-strike", "sticky-moneyness", 1.5])
def test_the_pde_and_the_closed_form_agree_on_every_greek(dynamics):
    contracts = (PAYER, [85, 115], 1.0, [False, True])
    closed = greeks_of(*contracts, terms=Terms(dynamics=dynamics))
    solved = greeks_of(*contracts, terms=Terms("pde", dynamics=dynamics))
    for name, exact in closed._asdict().items():
        tolerance = 1e-2 if name in ("vanna", "volga") else 5e-4
        assert getattr(solved, name) == pytest.approx(exact, rel=tolerance), name


@pytest.mark.parametrize("dynamics", ["sticky-strike", "sticky-moneyness", 2.0])
@pytest.mark.parametrize("is_american", [False, True])
def test_delta_and_gamma_are_the_slopes_of_the_price_at_a_newer_spot(dynamics, is_american):
    def at(spot, greeks=False):
        terms = Terms(spot=spot, dynamics=dynamics, accuracy="fine")
        return valued(PAYER, 100, 0.8, False, is_american, terms=terms, greeks=greeks)

    down, middle, up = at(102.5).price, at(103, greeks=True), at(103.5).price
    assert middle.greeks.delta == pytest.approx(up - down, abs=2e-4)
    assert middle.greeks.gamma == pytest.approx((up - 2 * middle.price + down) / 0.25, rel=1e-2)


def test_each_dynamic_keeps_what_it_names():
    def vol(strike, **terms):
        return valued(SKEWED, strike, 1.0, True, terms=Terms(**terms)).vol[0]

    assert vol(90, spot=105) == vol(90)
    assert vol(90 * 1.05, spot=105, dynamics="sticky-moneyness") == pytest.approx(vol(90))
    skew = (vol(100.01) - vol(99.99)) / 0.02
    assert vol(100.1, spot=100.1, dynamics=1.5) - vol(100) == pytest.approx(0.15 * skew, rel=1e-3)


def test_the_forward_follows_a_newer_spot_and_the_dividends_stay():
    before, after = (valued(PAYER, 100, 1.0, True, terms=Terms(spot=s)) for s in (100, 110))
    assert after.forward - before.forward == pytest.approx(10 * PAYER.curve.growth(1.0))


@pytest.mark.parametrize("engine", ["auto", "pde"])
def test_american_greeks_match_quantlibs_grid_up_to_the_exercise_boundary(engine):
    process, strikes = quantlib_process(FLAT), [90, 125, 137, 160]
    ours = greeks_of(FLAT, strikes, 1.0, False, True, terms=Terms(engine))
    for row, strike in enumerate(strikes[:-1]):
        option = ql.VanillaOption(quantlib_payoff(strike, False), quantlib_exercise(365, True))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 1500, 800, 4))
        assert ours.delta[row] == pytest.approx(option.delta(), abs=1e-3)
        assert ours.gamma[row] == pytest.approx(option.gamma(), rel=3e-2)
        assert ours.theta[row] == pytest.approx(option.theta(), abs=3e-2)
    assert [greek[-1] for greek in ours] == [-1] + [0] * 8


@pytest.mark.parametrize("barrier", [85, 99.9])
def test_barrier_greeks_match_the_closed_form_even_beside_the_barrier(barrier):
    def exact(spot=100.0, vol=0.25):
        surface = surface_of(Flat())
        process = quantlib_process(surface, vol)
        terms = (
            barrier * 100 / spot,
            0.0,
            quantlib_payoff(1e4 / spot, True),
            quantlib_exercise(365),
        )
        option = ql.BarrierOption(ql.Barrier.DownOut, *terms)
        return quantlib_price(option, ql.AnalyticBarrierEngine(process)) * spot / 100

    ours = greeks_of(FLAT, 100, 1.0, True, lower_barrier=barrier)
    assert ours.delta == pytest.approx((exact(100.01) - exact(99.99)) / 0.02, abs=2e-4)
    assert ours.gamma == pytest.approx(
        (exact(100.01) - 2 * exact() + exact(99.99)) / 1e-4, abs=2e-4
    )
    assert ours.vega == pytest.approx((exact(vol=0.2501) - exact(vol=0.2499)) / 2e-4, abs=2e-3)


def test_gamma_does_not_oscillate_across_the_strike_of_a_short_option(index):
    strike = index.curve.spot * np.linspace(0.985, 1.015, 9)
    closed = greeks_of(index, strike, 2 / 365, True).gamma
    solved = greeks_of(index, strike, 2 / 365, True, terms=Terms("pde", "fast")).gamma
    assert solved == pytest.approx(closed, abs=5e-3 * closed.max())
    assert np.count_nonzero(np.diff(np.sign(np.diff(solved)))) == 1
