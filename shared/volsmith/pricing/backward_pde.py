"""One contract under local vol, by the backward equation.

Values are discounted to today and held on the pure stock, so the equation has no rate, carry or
dividend in it. They enter through the exercise value and the place of each barrier. A barrier is
the end node at every time, so the grid moves with it, and is laid anew across each ex-date.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.kernels._pde import interpolate, march
from volsmith.pricing.contracts import Contract
from volsmith.pricing.grid import (
    FARTHEST,
    Axis,
    LocalVariance,
    Pace,
    Resolution,
    Solution,
    far_ends,
    span,
    subdivide,
)
from volsmith.pricing.moves import Market, Marks

# The grid ends this many deviations from the forward, or two past the strike, up to the most.
LEAST_DEPTH, MOST_DEPTH = 5.0, 10.0
# The grid is even within this many deviations of the spot, and logarithmic beyond.
WIDTH = 0.15
MAX_WIDTH = 0.25
# However close the barriers are, the grid has as many nodes as a span of this length would.
LEAST_SPAN = 6.0
LEAST_STEPS = 3
# Periods stop this short of an ex-date, so that no rounding puts a node on its wrong side.
EX_DATE_MARGIN = 1e-12


class Period(NamedTuple):
    """The grid between two ex-dates, latest time first, and the market on it."""

    nodes: Floats
    local: LocalVariance
    discount: Floats
    exercise: Floats  # The discounted exercise value's slope in the pure stock, and its intercept.


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """A contract and its grid. One plan serves every bump, so that Greeks see no change of grid.

    Its centre and ends are places on the surface's own smile, and so move with it.
    """

    contract: Contract
    floor: float
    periods: list[Floats]
    centre: float
    ends: Floats
    axis: Axis
    pays_at_expiry: bool = True
    is_knocked_out: bool = False
    # What a knock-in turns into.
    underlying: "Plan | None" = None

    @classmethod
    def of(cls, market: Market, contract: Contract, resolution: Resolution, floor: float) -> "Plan":
        is_touch = contract.is_digital and contract.is_american
        if is_touch:
            side = "upper_barrier" if contract.is_call else "lower_barrier"
            touch = {side: contract.strike, "rebate": 1.0, "rebate_at_expiry": False}
            contract = contract._replace(is_american=False, **touch)  # type: ignore[arg-type]
        is_hit = market.spot <= contract.lower_barrier or market.spot >= contract.upper_barrier
        plain = Contract(*contract[:5])
        if is_hit:
            contract = plain if contract.knock_in else contract._replace(is_american=False)
        has_barrier = contract.lower_barrier > 0 or contract.upper_barrier > 0
        periods, deviation = _periods(
            market, contract.years, resolution, contract.is_american or has_barrier
        )
        years = np.array([contract.years])
        marks = market.marks(np.array([contract.strike]), years)
        offset = market.offset(years)[0]
        strike = marks.pure.log_moneyness[0]
        distance = abs(strike) / (marks.pure_vol[0] * contract.years**0.5)
        depth = min(max(distance + 2, LEAST_DEPTH), MOST_DEPTH)
        ends = far_ends(market.surface.variance, contract.years, deviation, depth)
        ends += (min(offset, 0.0), max(offset, 0.0))
        width = min(WIDTH * deviation, MAX_WIDTH)

        low, high = ends - offset
        axis = Axis.over(width, resolution.nodes * span(width, low, high), low, high, strike)
        plan = cls(plain, floor, periods, offset, ends, axis)
        if not has_barrier:
            return plan
        lower, upper = _barriers(market, contract, np.concatenate(periods))
        # The far end must stay well beyond a barrier that the forward drifts across.
        low += np.fmin(upper, 0.0).min()
        high += np.fmax(lower, 0.0).max()
        contract = contract._replace(
            lower_barrier=contract.lower_barrier if (lower > low).any() else np.nan,
            upper_barrier=contract.upper_barrier if (upper < high).any() else np.nan,
        )
        lower, upper = np.fmax(lower, low), np.fmin(upper, high)
        length = max(span(width, lower.min(), upper.max()), LEAST_SPAN)
        return replace(
            plan,
            contract=contract,
            ends=np.array([low, high]) + offset,
            axis=Axis.over(width, resolution.nodes * length, lower[0], upper[0], strike),
            pays_at_expiry=not (is_touch or contract.knock_in),
            is_knocked_out=is_hit,
            underlying=plan if contract.knock_in else None,
        )

    def solve(self, market: Market) -> Solution:
        contract, years = self.contract, np.array([self.contract.years])
        marks = market.marks(np.array([contract.strike]), years)
        if self.is_knocked_out:
            rebate = contract.rebate * (marks.discount if contract.rebate_at_expiry else np.ones(1))
            return Solution(rebate, rebate, np.zeros(1, np.int64))
        lift = market.lift(marks, years)[0]
        plans = [self.underlying, self] if self.underlying else [self]
        grids = [list(plan._grid(market, marks, lift)) for plan in plans]
        prices, floored = [], [0, 0]
        for stride in (1, 2):
            solved: list[tuple[Floats, Floats]] = []
            for plan, periods in zip(plans, grids, strict=True):
                solved, count = plan._march(periods, marks, stride, solved)
                floored[stride - 1] += count
            nodes, values = solved[-1]
            prices.append(_read(nodes[-1], values[-1], np.ones(1)))
        return Solution(prices[0], prices[1], np.array(floored[:1]))

    @property
    def edges(self) -> tuple[bool, bool]:
        return self.contract.lower_barrier > 0, self.contract.upper_barrier > 0

    def _grid(self, market: Market, marks: Marks, lift: float) -> Iterator[Period]:
        contract = self.contract
        years = np.concatenate(self.periods)
        if market.bump.ageing and len(self.periods) > 1:  # Ex-dates stay on their nodes.
            drops = market.surface.curve.ex_years < contract.years
            before, after = (
                np.concatenate(([0.0], pins[drops], [contract.years]))
                for pins in (
                    market.surface.curve.ex_years,
                    market.curve.ex_years / (1 - market.bump.ageing),
                )
            )
            years = np.interp(years, before, after)
        offset = market.offset(years[:1])[0]
        low, high = self.ends[:, None] - offset
        if any(self.edges):
            lower, upper = _barriers(market, contract, years)
            low, high = np.fmax(lower, low), np.fmin(upper, high)
        places = self.axis.nodes(self.centre - offset, low, high, marks.pure.log_moneyness[0])
        if contract.is_american or any(self.edges):
            discount = market.curve.discount(market.left(years))
            forward, shift = market.curve.forward_and_shift(market.left(years))
        else:  # Only the expiry matters.
            discount, forward, shift = marks.discount, marks.forward, marks.pure.shift
        exercise = np.array([discount * (forward - shift), discount * (shift - contract.strike)])
        exercise = np.ascontiguousarray(exercise.T if contract.is_call else -exercise.T)
        start = 0
        for period in self.periods:
            rows = slice(start, start := start + len(period))
            nodes = places[rows] if len(places) > 1 else places
            local = LocalVariance(market, nodes, years[rows], lift, self.floor)
            yield Period(np.exp(nodes), local, discount[rows], exercise[rows])

    def _march(
        self,
        periods: list[Period],
        marks: Marks,
        stride: int,
        underlying: list[tuple[Floats, Floats]],
    ) -> tuple[list[tuple[Floats, Floats]], int]:
        """The nodes and values of each period, and the count of floored points."""
        has_lower, has_upper = self.edges
        exercisable = self.contract.is_american and not self.underlying
        solved: list[tuple[Floats, Floats]] = []
        floored = 0
        for index, period in enumerate(periods):
            nodes = np.ascontiguousarray(period.nodes[::stride, ::stride])
            exercise = np.ascontiguousarray(period.exercise[::stride])
            variance, counts = period.local.steps(stride)
            floored += int(counts.sum())
            values = np.empty((len(variance) + 1, nodes.shape[1]))
            later = nodes[0] if not solved else solved[-1][0][-1]
            if solved:
                values[0] = _read(later, solved[-1][1][-1], nodes[0])
            else:
                values[0] = self._payoff(nodes[0], marks, exercise[0])
            if has_lower or has_upper:
                if solved:  # The stock's drop on the ex-date may take it past a barrier.
                    past = (has_lower & (nodes[0] < later[0])) | (
                        has_upper & (nodes[0] > later[-1])
                    )
                    after = underlying[index - 1] if underlying else None
                    points = nodes[0, past]
                    rows = np.full(len(points), len(solved[-1][1]) - 1)
                    values[0, past] = self._on_hit(points, rows, period.discount[0], marks, after)
                rows, vanilla = np.arange(len(values)), underlying[index] if underlying else None
                for edge in [0] * has_lower + [-1] * has_upper:
                    values[:, edge] = self._on_hit(
                        nodes[:, edge].copy(), rows, period.discount[::stride], marks, vanilla
                    )
            if exercisable:
                values[0] = np.maximum(values[0], exercise[0, 0] * nodes[0] + exercise[0, 1])
            march(nodes, variance, values, exercise if exercisable else None, has_lower, has_upper)
            solved.append((nodes, values))
        return solved, floored

    def _payoff(self, nodes: Floats, marks: Marks, exercise: Floats) -> Floats:
        contract = self.contract
        if not self.pays_at_expiry:
            return np.full_like(nodes, contract.rebate * marks.discount[0] * contract.knock_in)
        value = exercise[0] * nodes + exercise[1]
        if not contract.is_digital:
            return np.asarray(np.maximum(value, 0.0))
        # The share of each node's cell that is in the money.
        share = np.clip(0.5 + value / np.abs(exercise[0] * np.gradient(nodes)), 0.0, 1.0)
        return np.asarray(marks.discount[0] * share)

    def _on_hit(
        self,
        points: Floats,
        rows: Ints,
        discount: Floats,
        marks: Marks,
        vanilla: tuple[Floats, Floats] | None,
    ) -> Floats:
        """What the holder has once a barrier is hit: the option knocked in, or the rebate."""
        if vanilla:
            return interpolate(vanilla[0][0], vanilla[1], rows, points)
        paid: Floats = marks.discount if self.contract.rebate_at_expiry else discount
        return self.contract.rebate * paid


def _read(nodes: Floats, values: Floats, points: Floats) -> Floats:
    return interpolate(nodes, values[None], np.zeros(len(points), np.intp), points)


def _barriers(market: Market, contract: Contract, years: Floats) -> tuple[Floats, Floats]:
    """Each barrier's pure log-moneyness over time, or NaN. The stock never falls to its shift."""
    forward, shift = market.curve.forward_and_shift(market.left(years))
    lower, upper = (
        np.log(np.maximum((level - shift) / (forward - shift), math.exp(-limit)))
        for level, limit in (
            (contract.lower_barrier, 3 * FARTHEST),
            (contract.upper_barrier, FARTHEST),
        )
    )
    return lower, upper


def _periods(
    market: Market, expiry: float, resolution: Resolution, is_path_dependent: bool
) -> tuple[list[Floats], float]:
    """Times back from expiry, split at ex-dates, and the deviation at expiry.

    Steps crowd toward both ends of a period: its end has the payoff's kink or a dividend's, and
    today has the shortest smiles.
    """
    variance, ex_years = market.surface.variance, market.curve.ex_years
    drops = ex_years[ex_years <= expiry] if is_path_dependent else ex_years[:0]
    pace = Pace.of(variance, np.array([expiry]), 0.3 if is_path_dependent else 0.01)
    bounds = [0.0, *drops, expiry]
    periods = []
    for index, (start, end) in enumerate(pairwise(bounds)):
        start += EX_DATE_MARGIN * (index > 0)
        end -= EX_DATE_MARGIN * (index < len(drops))
        if start >= end:  # An ex-date at the expiry itself.
            periods.append(np.array([bounds[index + 1]]))
            continue
        inner = variance.expiries[(variance.expiries > start) & (variance.expiries < end)]
        pins = np.concatenate(([start], inner, [end]))
        time = pace.at(pins)
        length = max(time[-1] - time[0], 1e-300)
        steps = max(resolution.steps * math.sqrt(length), LEAST_STEPS) * 2 / math.pi
        progress, places = subdivide(steps * np.arcsin(np.sqrt((time - time[0]) / length)))
        years = pace.years_at(time[0] + length * np.sin(progress / steps) ** 2)
        years[places] = pins
        periods.append(np.clip(years[::-1], pins[0], pins[-1]))
    return periods[::-1], float(pace.deviation[-1])
