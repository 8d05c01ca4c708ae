import numpy as np
import pytest
import QuantLib as ql

from tests.pricing.surfaces import (
    TODAY,
    Flat,
    Skewed,
    SquareRoot,
    quantlib_exercise,
    quantlib_payoff,
    quantlib_price,
    quantlib_process,
    surface_of,
    valued,
)
from volsmith.market.clock import VolClock
from volsmith.market.rates import RateCurve
from volsmith.pricing.backward_pde import Plan
from volsmith.pricing.contracts import Contract
from volsmith.pricing.grid import Resolution
from volsmith.pricing.moves import Market
from volsmith.pricing.terms import Terms
from volsmith.surface.local_vol import local_vol

PDE = Terms("pde")
FLAT = surface_of(Flat())
DIVIDENDS = ((40, 1.5), (131, 1.5), (222, 1.5), (313, 1.5), (404, 1.5))
PAYER = surface_of(Skewed(), RateCurve([0.2, 1.0], [0.02, 0.05]), 0.01, DIVIDENDS)


@pytest.mark.parametrize(("surface", "tolerance"), [(FLAT, 5e-6), (PAYER, 5e-5)])
@pytest.mark.parametrize("is_digital", [False, True])
def test_europeans_match_their_closed_forms(surface, tolerance, is_digital):
    contracts = ([1, 60, 100, 100, 150], [1, 1, 0.01, 5, 1], [True, False, True, False, True])
    exact = valued(surface, *contracts, is_digital=is_digital).price
    solved = valued(surface, *contracts, is_digital=is_digital, terms=PDE).price
    assert solved == pytest.approx(exact, abs=2e-5 if is_digital else tolerance)


@pytest.mark.parametrize("strike", [60, 100, 140])
def test_cev_matches_quantlibs_closed_form(strike):
    surface = surface_of(SquareRoot(), 0.0, 0.0)
    option = ql.VanillaOption(quantlib_payoff(strike, True), quantlib_exercise(365))
    rates = quantlib_process(surface).riskFreeRate()
    exact = quantlib_price(option, ql.AnalyticCEVEngine(100.0, 3.0, 0.5, rates))
    assert valued(surface, strike, 1.0, True, terms=PDE).price[0] == pytest.approx(exact, abs=2e-5)


def test_an_event_between_steps_counts_in_full():
    clock = VolClock.calendar().with_events([0.0123], [0.3])
    surface = surface_of(Flat(0.25, clock))
    exact = valued(surface, [80, 100], 0.1, False).price
    assert valued(surface, [80, 100], 0.1, False, terms=PDE).price == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "contract", [Contract(90, 1.0, False), Contract(100, 1.0, True, upper_barrier=125)]
)
def test_convergence_is_second_order(contract):
    market = Market(surface_of(Skewed()), 100.0, 1.0)

    def solve(scale):
        return Plan.of(market, contract, Resolution(10 * scale, 16 * scale), 0.0).solve(market)

    exact = solve(6).extrapolated
    errors = np.array([[each.coarse - exact, each.fine - exact] for each in map(solve, (1, 2))])
    assert np.log2(errors[:, 0] / errors[:, 1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("knock_in", [False, True])
@pytest.mark.parametrize("is_call", [False, True])
@pytest.mark.parametrize("barrier", [60, 95, 102, 140])
def test_single_barriers_with_rebates_match_reiner_and_rubinstein(barrier, is_call, knock_in):
    side = "upper_barrier" if barrier > 100 else "lower_barrier"
    kind = getattr(ql.Barrier, ("Up" if barrier > 100 else "Down") + ("In" if knock_in else "Out"))
    engine = ql.AnalyticBarrierEngine(quantlib_process(FLAT))
    for strike in (85, barrier, 110):
        payoff = quantlib_payoff(strike, is_call)
        option = ql.BarrierOption(kind, barrier, 3.0, payoff, quantlib_exercise(365))
        solved = valued(FLAT, strike, 1.0, is_call, knock_in=knock_in, rebate=3, **{side: barrier})
        assert solved.price[0] == pytest.approx(quantlib_price(option, engine), abs=5e-5)


@pytest.mark.parametrize("knock_in", [False, True])
@pytest.mark.parametrize(("lower", "upper"), [(50, 150), (80, 125), (95, 160)])
def test_double_barriers_match_ikeda_and_kunitomo(lower, upper, knock_in):
    kind = ql.DoubleBarrier.KnockIn if knock_in else ql.DoubleBarrier.KnockOut
    terms = (kind, lower, upper, 0.0, quantlib_payoff(100, True), quantlib_exercise(365))
    engine = ql.AnalyticDoubleBarrierEngine(quantlib_process(FLAT))
    solved = valued(FLAT, 100, 1, True, lower_barrier=lower, upper_barrier=upper, knock_in=knock_in)
    exact = quantlib_price(ql.DoubleBarrierOption(*terms), engine)
    assert solved.price[0] == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize(("strike", "is_call"), [(115, True), (80, False)])
def test_an_american_digital_pays_at_the_first_touch(strike, is_call):
    payoff = ql.CashOrNothingPayoff(ql.Option.Call if is_call else ql.Option.Put, strike, 1.0)
    option = ql.VanillaOption(payoff, quantlib_exercise(365, is_american=True))
    exact = quantlib_price(option, ql.AnalyticDigitalAmericanEngine(quantlib_process(FLAT)))
    solved = valued(FLAT, strike, 1.0, is_call, True, is_digital=True)
    assert solved.price[0] == pytest.approx(exact, abs=2e-6)


def test_knock_in_and_knock_out_add_up_to_the_vanilla_and_the_rebate():
    barriers = {"lower_barrier": 85, "upper_barrier": 130, "rebate": 2, "rebate_at_expiry": True}
    both = valued(PAYER, 100, 1.0, False, knock_in=[True, False], **barriers)
    vanilla = valued(PAYER, 100, 1.0, False)
    assert both.price.sum() == pytest.approx(vanilla.price[0] + 2 * vanilla.discount[0], abs=1e-4)


def test_a_barrier_that_is_already_hit_settles_the_contract():
    hit = {"lower_barrier": 100, "rebate": 2, "greeks": True}
    out = valued(FLAT, 100, 1, True, rebate_at_expiry=[False, True], **hit)
    assert out.price == pytest.approx([2, 2 * np.exp(-0.05)])
    assert out.greeks.delta.tolist() == [0, 0]
    knocked_in, vanilla = (
        valued(FLAT, 100, 1, True, knock_in=True, **hit),
        valued(FLAT, 100, 1, True),
    )
    assert knocked_in.price == pytest.approx(vanilla.price, abs=1e-5)


def test_a_barrier_under_the_dividends_to_come_is_never_hit():
    out = valued(PAYER, 100, 0.5, False, lower_barrier=2, rebate=5).price
    assert out == pytest.approx(valued(PAYER, 100, 0.5, False).price, abs=1e-4)


@pytest.mark.parametrize(
    ("spot", "years", "rate", "carry", "vol", "published"),
    [
        (100, 1, 0.05, 0.05, 0.25, 9.569445),  # Andersen, Lake and Offengenden
        (100, 1, 0.075, 0.05, 0.25, 8.584936),
        (80, 1, -0.005, -0.05, 0.2, 20.030947),  # Two exercise boundaries
        (55, 5, -0.005, -0.01, 0.2, 46.345684),
    ],
)
def test_american_puts_match_published_values(spot, years, rate, carry, vol, published):
    terms = Terms("pde", spot=spot)
    solved = valued(surface_of(Flat(vol), rate, carry), 100, years, False, True, terms=terms)
    assert solved.price[0] == pytest.approx(published, abs=2e-4)


@pytest.fixture(scope="module")
def payer_in_quantlib():
    """A stock that drops by each dividend and has this local vol is the full hybrid model."""
    ex_days = np.array(DIVIDENDS)[:4, 0]
    days = np.union1d(np.linspace(0.01, 365, 120), np.append(ex_days, ex_days - 1e-3))
    spots = np.geomspace(8, 400, 300)
    vols = local_vol(PAYER, np.repeat(spots, len(days)), np.tile(days / 365, len(spots))).vol
    matrix = ql.Matrix(vols.reshape(len(spots), -1).tolist())
    table = ql.FixedLocalVolSurface(
        TODAY, list(days / 365), list(spots), matrix, ql.Actual365Fixed()
    )
    table.enableExtrapolation()
    paid = ql.DividendVector([TODAY + int(day) for day in ex_days], [1.5] * 4)
    return quantlib_process(PAYER, 0.35, table), paid


@pytest.mark.parametrize(
    ("strike", "is_call"), [(80, True), (100, True), (90, False), (110, False)]
)
def test_americans_with_dividends_match_quantlibs_local_vol_engine(
    payer_in_quantlib, strike, is_call
):
    option = ql.VanillaOption(quantlib_payoff(strike, is_call), quantlib_exercise(365, True))
    scheme = ql.FdmSchemeDesc.Douglas()
    engine = ql.FdBlackScholesVanillaEngine(*payer_in_quantlib, 1460, 600, 0, scheme, True)
    solved = valued(PAYER, strike, 1.0, is_call, True, terms=PDE).price[0]
    assert solved == pytest.approx(quantlib_price(option, engine), abs=3e-3)
    assert solved > valued(PAYER, strike, 1.0, is_call).price[0] + 0.02


@pytest.mark.parametrize(
    ("kind", "barrier", "is_call"), [("DownOut", 88, True), ("UpOut", 115, False)]
)
def test_barriers_with_dividends_match_quantlibs_local_vol_engine(
    payer_in_quantlib, kind, barrier, is_call
):
    terms = (barrier, 0.0, quantlib_payoff(100, is_call), quantlib_exercise(365))
    option = ql.BarrierOption(getattr(ql.Barrier, kind), *terms)
    scheme = ql.FdmSchemeDesc.Douglas()
    engine = ql.FdBlackScholesBarrierEngine(*payer_in_quantlib, 1460, 600, 0, scheme, True)
    side = {"upper_barrier" if barrier > 100 else "lower_barrier": barrier}
    solved = valued(PAYER, 100, 1.0, is_call, **side).price[0]
    assert solved == pytest.approx(quantlib_price(option, engine), abs=3e-3)


@pytest.mark.parametrize("knock_in", [False, True])
def test_american_barriers_match_a_trinomial_tree(knock_in):
    steps, below = 3000, 24
    move = np.log(100 / 85) / below
    spread, drift = 0.25**2 / steps / move**2, (0.03 - 0.25**2 / 2) / steps / move
    chances = np.exp(-0.05 / steps) * np.array([spread - drift, 2 - 2 * spread, spread + drift]) / 2
    payoff = np.maximum(105 - 85 * np.exp(move * np.arange(-250, 251)), 0)
    vanilla, barrier = payoff.copy(), payoff * (not knock_in)
    for _ in range(steps):
        vanilla = np.maximum(np.correlate(vanilla, chances, "same"), payoff)
        barrier = np.maximum(np.correlate(barrier, chances, "same"), payoff * (not knock_in))
        # A holder exercises an instant before being knocked out.
        barrier[250] = vanilla[250] if knock_in else payoff[250]
    solved = valued(FLAT, 105, 1.0, False, True, lower_barrier=85, knock_in=knock_in)
    assert solved.price[0] == pytest.approx(barrier[250 + below], abs=2e-3)


def test_a_call_is_exercised_just_before_a_dividend_on_its_expiry():
    american = valued(surface_of(Flat(), 0.05, 0.0, [(365, 4)]), 100, 1.0, True, True, terms=PDE)
    cum_dividend = valued(surface_of(Flat(), 0.05, 0.0, [(366, 4)]), 100, 1.0, True)
    assert american.price == pytest.approx(cum_dividend.price, abs=1e-3)
