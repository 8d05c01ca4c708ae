"""The ways to price. Each takes sound contracts of its own kind."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.forwards.american import price_from_pure_vol
from volsmith.kernels.black import black_greeks, black_price, black_vega
from volsmith.pricing.backward_pde import Plan
from volsmith.pricing.bumps import bumped_greeks
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.forward_pde import solve_forward
from volsmith.pricing.greeks import Greeks, black_vanilla_greeks
from volsmith.pricing.grid import PRESETS, NoGridError
from volsmith.pricing.moves import Market, Marks
from volsmith.pricing.terms import Terms
from volsmith.surface.local_vol import needs_no_floor


class Job(NamedTuple):
    market: Market
    contracts: Contracts
    marks: Marks
    terms: Terms
    wants_greeks: bool
    interrupt: Callable[[], None]


class Priced(NamedTuple):
    """`greeks` has a row for each of `Greeks`."""

    price: Floats
    greeks: Floats | None = None
    floored_points: Ints | int = 0


def black_vanillas(job: Job) -> Priced:
    market, contracts, marks = job.market, job.contracts, job.marks
    price = marks.discount * black_price(
        marks.forward, contracts.strike, marks.years, marks.vol, contracts.is_call
    )
    if not job.wants_greeks:
        return Priced(price)
    return Priced(price, black_vanilla_greeks(market, contracts, marks, price))


def black_digitals(job: Job) -> Priced:
    """The slope of the vanilla price in its strike, skew included."""

    def price(market: Market, contracts: Contracts, marks: Marks) -> Floats:
        lift = market.lift(marks, contracts.years)[:, None]
        place = marks.pure.log_moneyness
        smile = market.smile(place[:, None], contracts.years, lift)
        deviation, sign = np.sqrt(smile.variance[:, 0]), np.where(contracts.is_call, 1.0, -1.0)
        # With forward and strike swapped, a put's delta is a call's slope in its strike.
        terms = (np.exp(place), 1.0, 1.0, deviation)
        flat = np.abs(black_greeks(*terms, ~contracts.is_call)[0])
        skew = black_vega(*terms) / terms[0] * smile.slope[:, 0] / (2 * deviation)
        chance = np.where(marks.pure.strike > 0, flat - sign * skew, contracts.is_call)
        return marks.discount * chance

    return _with_bumped_greeks(job, price)


def american_vanillas(job: Job) -> Priced:
    """At the contract's own implied vol, as the market quotes it and the fit scores it."""

    def price(market: Market, contracts: Contracts, marks: Marks) -> Floats:
        terms = (contracts.strike, marks.years, marks.pure_vol, contracts.is_call)
        return price_from_pure_vol(market.curve, *terms, True, accuracy=job.terms.accuracy)

    return _with_bumped_greeks(job, price)


def _with_bumped_greeks(job: Job, price: Callable[[Market, Contracts, Marks], Floats]) -> Priced:
    prices = price(job.market, job.contracts, job.marks)
    if not job.wants_greeks:
        return Priced(prices)
    greeks = np.empty((len(Greeks._fields), len(prices)))
    kinds = np.where(job.contracts.is_call, job.contracts.years, -job.contracts.years)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        group = job.contracts.take(rows)

        def reprice(market: Market, group: Contracts = group) -> Floats:
            job.interrupt()
            return price(market, group, market.marks(group.strike, group.years))

        greeks[:, rows] = bumped_greeks(job.market, group[0], group.strike, prices[rows], reprice)
    return Priced(prices, greeks)


def forward_pde(job: Job) -> Priced:
    """European vanillas at the surface's own spot, with no Greeks."""
    market, contracts, marks, terms = job.market, job.contracts, job.marks, job.terms
    options = (contracts.strike, contracts.years, contracts.is_call)
    solution = solve_forward(
        market.surface, *options, PRESETS[terms.accuracy], terms.floor, job.interrupt
    )
    moneyness = np.where(contracts.is_call, 1.0, -1.0) * (marks.forward - contracts.strike)
    intrinsic = marks.discount * np.maximum(moneyness, 0.0)
    return Priced(np.maximum(solution.extrapolated, intrinsic), None, solution.floored_points)


def backward_pde(job: Job) -> Priced:
    count = len(job.contracts)
    price, floored = np.full(count, np.nan), np.zeros(count, np.int64)
    greeks = np.empty((len(Greeks._fields), count)) if job.wants_greeks else None
    for row in range(count):
        job.interrupt()
        contract = job.contracts[row]
        try:
            plan = Plan.of(job.market, contract, PRESETS[job.terms.accuracy], job.terms.floor)
        except NoGridError:
            continue
        solution = plan.solve(job.market)
        value = solution.extrapolated
        price[row] = np.maximum(value[0], _least_value(job, row, plan))
        floored[row] = solution.floored_points[0]
        if greeks is not None:
            greeks[:, row], in_bumps = _pde_greeks(job, plan, value)
            floored[row] = max(floored[row], in_bumps)
    return Priced(price, greeks, floored)


def _least_value(job: Job, row: int, plan: Plan) -> float:
    """Extrapolation may undershoot a bound by its own error."""
    contract, sign = plan.contract, 1.0 if plan.contract.is_call else -1.0
    if contract.is_digital or plan.is_knocked_out or not plan.pays_at_expiry:
        return 0.0
    now = sign * (job.market.spot - contract.strike) * contract.is_american
    later = sign * job.marks.discount[row] * (job.marks.forward[row] - contract.strike)
    return float(max(0.0, now, 0.0 if any(plan.edges) else later))


def _pde_greeks(job: Job, plan: Plan, price: Floats) -> tuple[Floats, int]:
    """The Greeks, and the most points that were floored in any of their solves."""
    floored = [0]

    def reprice(moved: Market) -> Floats:
        job.interrupt()
        solution = plan.solve(moved)
        floored.append(solution.floored_points[0])
        return solution.extrapolated

    greeks = bumped_greeks(
        job.market, plan.contract, np.array([plan.contract.strike]), price, reprice
    )
    # A bump may dent a certified surface's shortest smiles, which says nothing of the surface.
    return greeks[:, 0], 0 if needs_no_floor(job.market.surface.variance) else max(floored)
