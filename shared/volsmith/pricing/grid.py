"""The PDE's grids in log-moneyness and time, and the local variance on them.

Each grid is laid out at half resolution and then doubled. Every other node is therefore a grid of
its own with the same points pinned, and the two solutions extrapolate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.kernels._dupire import local_variance
from volsmith.pricing.moves import Market
from volsmith.pricing.terms import Accuracy
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.protocol import VarianceSurface
from volsmith.surface.local_vol import LEAST_BUTTERFLY_FACTOR, needs_no_floor

# The pure stock is a martingale, so it reaches e^16 with a chance of under e^−16, and below e^−16
# it is worth as little.
FARTHEST = 16.0
# In at-the-money deviations.
_PROBES = np.array([-3.0, 0.0, 1.5, 3.0])
_LADDER = np.geomspace(1.0, 1e5, 64)
_BOTH_LADDERS = np.concatenate((-_LADDER, _LADDER))


class NoGridError(ArithmeticError):
    """The surface, or the market it was moved to, leaves no finite range for a grid."""


class Resolution(NamedTuple):
    """Of the coarser grid: nodes per unit of asinh(k/width), and time steps."""

    nodes: float
    steps: float


PRESETS: dict[Accuracy, Resolution] = {
    "fast": Resolution(8, 16),
    "standard": Resolution(28, 56),
    "fine": Resolution(72, 144),
}


class Solution(NamedTuple):
    """Values on the full grid and on every other node of it, and the points that were floored."""

    fine: Floats
    coarse: Floats
    floored_points: Ints

    @property
    def extrapolated(self) -> Floats:
        """Richardson's estimate, for errors of second order."""
        return self.fine + (self.fine - self.coarse) / 3


def far_ends(variance: VarianceSurface, years: float, deviation: float, depth: float) -> Floats:
    """The log-moneyness on each side that is `depth` of the wing's own deviations away."""
    rungs = np.clip(deviation * _BOTH_LADDERS, -FARTHEST, FARTHEST)
    wing = np.sqrt(variance.total_variance(rungs, np.full_like(rungs, years)))
    depths = np.abs(rungs / wing + wing / 2).reshape(2, -1)
    reached = np.maximum.accumulate(depths * (rungs * (rungs + wing**2 / 2) > 0).reshape(2, -1), 1)
    sides = zip(reached, rungs.reshape(2, -1), strict=True)
    return np.array([np.interp(depth, side, rung) for side, rung in sides])


@dataclass(frozen=True, slots=True)
class Axis:
    """Nodes even in asinh((k − centre)/width), but for a slight stretch that pins one of them."""

    width: float
    cells: int
    pinned_node: int | None

    @classmethod
    def over(cls, width: float, cells: float, low: float, high: float, pin: float) -> "Axis":
        """An axis for these ends and pin, as distances from its centre."""
        if not (math.isfinite(cells) and width > 0 and low < high):
            raise NoGridError
        coarse = max(math.ceil(cells), 6)
        if not low < pin < high:
            return cls(width, 2 * coarse, None)
        start, end, place = (math.asinh(k / width) for k in (low, high, pin))
        node = min(max(round(coarse * (place - start) / (end - start)), 1), coarse - 1)
        return cls(width, 2 * coarse, 2 * node)

    def nodes(self, centre: float, low: Floats, high: Floats, pin: float) -> Floats:
        """A row for each pair of ends. The pin is a node of the first row."""
        start, end = (np.arcsinh((k[:, None] - centre) / self.width) for k in (low, high))
        shares = np.arange(self.cells + 1) / self.cells
        if self.pinned_node is not None:
            place = (math.asinh((pin - centre) / self.width) - start[0, 0]) / (end - start)[0, 0]
            if 0 < place < 1:
                shares = np.interp(shares, (0, shares[self.pinned_node], 1), (0, place, 1))
        return np.asarray(centre + self.width * np.sinh(start + (end - start) * shares))


def span(width: float, low: float, high: float) -> float:
    """The length of an axis in its even coordinate."""
    return math.asinh(high / width) - math.asinh(low / width)


class Pace(NamedTuple):
    """The time in which steps are laid out, from 0 to 1. It is linear between `years`."""

    years: Floats
    time: Floats
    deviation: Floats

    @classmethod
    def of(cls, variance: VarianceSurface, ends: Floats, calendar_weight: float) -> "Pace":
        """Variance mixed with calendar time.

        An interval counts for as much as the fastest-growing part of its smile, so steps crowd into
        an event, and between two expiries whose wings differ.
        """
        nodes = variance.time_nodes
        years = np.union1d(nodes[nodes < ends[-1]], ends)
        total = np.maximum.accumulate(variance.total_variance(np.zeros_like(years), years))
        if not 0 < total[0] <= total[-1] < np.inf:
            raise NoGridError
        deviation = np.sqrt(total)
        probes = np.clip(np.outer(deviation[1:], _PROBES), -FARTHEST, FARTHEST)
        both = np.repeat([years[:-1], years[1:]], len(_PROBES))
        before, after = variance.total_variance(np.tile(probes.ravel(), 2), both).reshape(2, -1)
        growth = np.abs(1 - before / after).reshape(probes.shape).max(axis=1)
        total = np.cumsum(total * np.append(1.0, np.minimum(growth, 1.0)))
        time = (1 - calendar_weight) * total / total[-1] + calendar_weight * years / years[-1]
        return cls(np.append(0.0, years), np.append(0.0, time), deviation)

    def at(self, years: Floats) -> Floats:
        return np.interp(years, self.years, self.time)

    def years_at(self, time: Floats) -> Floats:
        return np.interp(time, self.time, self.years)


def subdivide(progress: Floats) -> tuple[Floats, Ints]:
    """Splits each interval evenly into pairs of steps, a pair being at most one long.

    Gives the new points, and where the old ones are among them.
    """
    if not np.isfinite(progress).all():
        raise NoGridError
    counts = 2 * np.maximum(np.ceil(progress[1:] - progress[:-1] - 1e-9), 1).astype(np.int64)
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, progress), places


class LocalVariance:
    """Dupire's variance over each step of a grid: the rise in w, over the mean of g at its ends.

    Taking the rise rather than ∂w/∂T at a point makes weekends and events count in full, wherever
    the steps fall. Rows are in the order of the march, and `log_moneyness` may be one for all.
    """

    def __init__(
        self, market: Market, log_moneyness: Floats, years: Floats, lift: float, floor: float
    ) -> None:
        is_certified = needs_no_floor(market.surface.variance)
        self._floor = 0.0 if is_certified else floor
        # Only a move can bring arbitrage to a certified surface.
        self._counts = market.is_moved or not is_certified
        # There is no smile at the start, so its neighbour stands in with no variance.
        first, second = (0, 1) if years[0] < years[-1] else (-1, max(-2, -len(years)))
        starts_now = years[first] == 0
        times = years.copy()
        if starts_now:
            times[first] = times[second]
        smile = market.smile(log_moneyness, times, lift)
        self._grids = (
            log_moneyness,
            smile.variance,
            smile.slope,
            butterfly_factor(log_moneyness, smile),
            years,
        )
        if starts_now:
            smile.variance[first] = smile.slope[first] = 0.0

    def steps(self, stride: int) -> tuple[Floats, Ints]:
        """The variances on every `stride`-th node, and how many of each step's were floored."""
        variance, floored = local_variance(
            *self._grids, stride, self._floor, LEAST_BUTTERFLY_FACTOR
        )
        return variance, floored * self._counts
