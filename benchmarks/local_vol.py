"""The local-vol PDE: its speed beside QuantLib's, and how closely it reprices real surfaces."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import QuantLib as ql

import volsmith
from benchmarks.harness import SPX_CHAINS, Figure, Race, best_seconds, market_file
from volsmith.arrays import Floats
from volsmith.kernels.black import black_vol
from volsmith.market.clock import VolClock
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.market.time import ONE_DAY
from volsmith.pricing.forward_pde import solve_forward
from volsmith.pricing.grid import PRESETS
from volsmith.pricing.single import price_vanilla
from volsmith.pricing.terms import Terms
from volsmith.simulation.market import simulate
from volsmith.surface.local_vol import local_vol
from volsmith.surface.vol_surface import VolSurface

SPOT, RATE, CARRY = 100.0, 0.04, 0.015
# Strike, days and whether a call.
CONTRACTS = (
    (95, 91, False),
    (100, 182, True),
    (85, 365, False),
    (110, 365, True),
    (100, 730, False),
)
# Time steps and nodes for the peer, from its default up.
PEER_GRIDS = ((100, 100), (400, 200), (800, 400), (800, 800), (1600, 800), (3200, 1000))
PAPER_TARGETS = {"mixture": 0.01, "spline": 0.02, "mixture-term": 0.1119}
BASIS_POINT = 1e-4


def run() -> Iterator[Race | Figure]:
    yield from _races()
    for name in SPX_CHAINS:
        yield from _repricing(name)
    chain = volsmith.read_chain(
        market_file("nonus/50ETF_2017-03-13_closes.csv"), spot=2.355, rates=0.04
    )
    for model, target in PAPER_TARGETS.items():
        error = volsmith.fit(chain, model).repricing(chain).mean_absolute_relative_error
        name = f"50ETF closes, mean absolute relative error through the PDE, {model}"
        yield Figure(name, error, ".2%", at_most=target)


def _races() -> Iterator[Race]:
    """The peer gets the smallest grid that is as accurate, and its local vols ready made.

    Weekends are taken out of the clock, because the peer's even steps can't follow them.
    """
    fitted = volsmith.fit(simulate().chain).calibration.surface
    surface = replace(
        fitted,
        curve=ForwardCurve(SPOT, RateCurve.flat(RATE), RateCurve.flat(CARRY)),
        variance=replace(fitted.variance, clock=VolClock.calendar()),
    )

    def ours(terms: Terms) -> Floats:
        return np.array(
            [
                price_vanilla(surface, k, days / 365, call, False, terms).price
                for k, days, call in CONTRACTS
            ]
        )

    exact, fast, peer = ours(Terms()), Terms("pde", "fast"), _quantlib(surface)
    error = float(np.abs(ours(fast) - exact).max())
    seconds = best_seconds(lambda: ours(fast), 20) / len(CONTRACTS)
    for grid in PEER_GRIDS:
        peer_error = float(np.abs(peer(*grid) - exact).max())
        is_match = peer_error <= error or grid == PEER_GRIDS[-1]
        if is_match or grid == PEER_GRIDS[0]:
            yield Race(
                "One local-vol PDE price, fast preset",
                f"QuantLib finite differences, {grid[0]} steps by {grid[1]} nodes",
                seconds,
                best_seconds(lambda grid=grid: peer(*grid), 2) / len(CONTRACTS),
                20 if is_match else None,
                error,
                peer_error,
            )
        if is_match:
            return


def _quantlib(surface: VolSurface) -> Callable[[int, int], Floats]:
    today, basis = ql.Date(4, 3, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    expiries = surface.variance.expiries
    years = np.union1d(np.linspace(1e-3, 1.45, 300) ** 2, np.append(expiries, expiries + 1e-7))
    spots = SPOT * np.exp(0.02 * np.sinh(np.linspace(-5.7, 5.2, 1200)))
    vols = local_vol(surface, np.repeat(spots, len(years)), np.tile(years, len(spots))).vol
    matrix = ql.Matrix(vols.reshape(len(spots), -1).tolist())
    table = ql.FixedLocalVolSurface(today, list(years), list(spots), matrix, basis)
    table.enableExtrapolation()
    # This vol only sets the width of the peer's grid. Much less, and it cuts off the put wing.
    width = ql.BlackConstantVol(today, ql.NullCalendar(), 0.35, basis)
    process = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(today, rate, basis))
            for rate in (CARRY, RATE)
        ),
        ql.BlackVolTermStructureHandle(width),
        ql.LocalVolTermStructureHandle(table),
    )

    def price(strike: float, days: int, is_call: bool, steps: int, nodes: int) -> float:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        scheme = ql.FdmSchemeDesc.Douglas()
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, steps, nodes, 0, scheme, True)
        )
        return float(option.NPV())

    return lambda steps, nodes: np.array([price(*each, steps, nodes) for each in CONTRACTS])


def _repricing(name: str) -> Iterator[Figure]:
    """Out-of-the-money options within three deviations, at every expiry of a day or more."""
    surface = volsmith.fit(volsmith.read_chain(market_file(name))).calibration.surface
    expiries = surface.variance.expiries[surface.variance.expiries >= ONE_DAY]
    z = np.tile(np.linspace(-3, 3, 25), len(expiries))
    years = np.repeat(expiries, 25)
    forward, discount = surface.curve.forward(years), surface.curve.discount(years)
    strike = forward * np.exp(z * surface.vol(forward, years) * np.sqrt(years))
    exact = surface.vol(strike, years)

    def errors(price: Floats) -> Floats:
        vol, _ = black_vol(price / discount, forward, strike, years, z >= 0)
        return np.abs(vol - exact) / BASIS_POINT

    solution = solve_forward(surface, strike, years, z >= 0, PRESETS["standard"], 0.01)
    singly = np.full_like(strike, np.nan)
    for row in np.flatnonzero(z % 1.5 == 0):
        contract = (strike[row], years[row], z[row] >= 0)
        singly[row] = price_vanilla(surface, *contract, False, Terms("pde")).price
    day = name.split("_")[1]
    largest = errors(solution.extrapolated).max(), errors(singly)[z % 1.5 == 0].max()
    for solve, error in zip(("forward", "backward"), largest, strict=True):
        yield Figure(f"SPX {day}, largest vol error in bp, {solve} PDE", error, at_most=1)
    order = np.log2(errors(solution.coarse).mean() / errors(solution.fine).mean())
    yield Figure(f"SPX {day}, order of convergence before extrapolation", order, at_least=1.9)
    yield Figure(f"SPX {day}, floored points", solution.floored_points.max(), "d", at_most=0)
