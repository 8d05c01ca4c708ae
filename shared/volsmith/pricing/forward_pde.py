"""Dupire's forward equation, which prices every European strike and expiry in one solve."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.kernels._pde import interpolate, march
from volsmith.pricing.grid import (
    Axis,
    LocalVariance,
    NoGridError,
    Pace,
    Resolution,
    Solution,
    far_ends,
    span,
    subdivide,
)
from volsmith.pricing.moves import Market
from volsmith.surface.vol_surface import VolSurface

# Time values further out than this many deviations are under 1e-15 of the forward.
DEPTH = 8.0
# The grid is even within this many of the first expiry's deviations, and logarithmic beyond.
WIDTH = 1.0
MAX_WIDTH = 0.25
# The expiries in one solve, and the ratio of the last to the first, which bound its memory.
MAX_EXPIRIES = 128
MAX_RATIO = 1e5


def solve_forward(
    surface: VolSurface,
    strike: Floats,
    years: Floats,
    is_call: Bools,
    resolution: Resolution,
    floor: float,
    interrupt: Callable[[], None] = lambda: None,
) -> Solution:
    """Present values, or NaN where no grid fits. Floored points are those up to each expiry."""
    pure = surface.pure_terms(strike, years)
    level = pure.strike / pure.forward
    calls = Solution(level * np.nan, level * np.nan, np.zeros(len(level), np.int64))
    expiries = np.unique(years)
    while expiries.size:
        interrupt()
        ends = expiries[:MAX_EXPIRIES]
        ends = ends[ends <= MAX_RATIO * ends[0]]
        rows = (years >= ends[0]) & (years <= ends[-1])
        with suppress(NoGridError):
            part = _unit_calls(surface, level[rows], years[rows], ends, resolution, floor)
            for column, values in zip(calls, part, strict=True):
                column[rows] = values
        expiries = expiries[len(ends) :]
    scale, parity = surface.curve.discount(years) * pure.forward, np.where(is_call, 0.0, level - 1)
    return calls._replace(
        fine=scale * (calls.fine + parity), coarse=scale * (calls.coarse + parity)
    )


def _unit_calls(
    surface: VolSurface,
    level: Floats,
    years: Floats,
    ends: Floats,
    resolution: Resolution,
    floor: float,
) -> Solution:
    """Undiscounted calls on a forward of one."""
    variance = surface.variance
    pace = Pace.of(variance, ends, calendar_weight=0.01)
    pins = np.union1d(np.append(0.0, ends), variance.expiries[variance.expiries < ends[-1]])
    # Steps are even in the square root of time up to the first expiry, and then in its log.
    first = pace.at(ends[0])
    progress, places = subdivide(resolution.steps * np.arcsinh(np.sqrt(pace.at(pins) / first)))
    times = pace.years_at(first * np.sinh(progress / resolution.steps) ** 2)
    times[places] = pins

    width = min(WIDTH * np.interp(ends[0], pace.years[1:], pace.deviation), MAX_WIDTH)
    low, high = far_ends(variance, ends[-1], pace.deviation[-1], DEPTH)
    axis = Axis.over(width, 2 * resolution.nodes * span(width, low, high), low, high, 0.0)
    log_moneyness = axis.nodes(0.0, np.array([low]), np.array([high]), 0.0)
    market = Market(surface, surface.curve.spot, 0.0)
    local = LocalVariance(market, log_moneyness, times, 0.0, floor)
    rows = places[np.searchsorted(pins, years)]

    def solve(stride: int) -> tuple[Floats, Ints]:
        nodes = np.exp(log_moneyness[:, ::stride])
        steps, floored = local.steps(stride)
        calls = np.empty((len(steps) + 1, nodes.shape[1]))
        calls[0] = np.maximum(1 - nodes[0], 0.0)
        march(nodes, steps, calls)
        inside = (level > nodes[0, 0]) & (level < nodes[0, -1])
        values = interpolate(nodes[0], calls, rows // stride, level)
        return np.where(inside, values, np.maximum(1 - level, 0.0)), floored

    (fine, floored), (coarse, _) = solve(1), solve(2)
    return Solution(fine, coarse, np.cumsum(floored)[rows - 1])
