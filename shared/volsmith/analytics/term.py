"""The at-the-money term structure: its level, forward vols, and its steps at events."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from volsmith.arrays import Floats
from volsmith.errors import InputError
from volsmith.market.clock import EVENT_YEARS
from volsmith.market.time import years_after
from volsmith.surface.vol_surface import VolSurface


@dataclass(frozen=True, slots=True)
class EarningsMove:
    """`move` is the square root of the at-the-money variance that the event adds: the standard
    deviation of a normal jump. `expected_absolute_move` is what a straddle on that jump costs."""

    at: datetime
    years: float
    move: float
    expected_absolute_move: float


def atm_vol(surface: VolSurface, years: Floats) -> Floats:
    return surface.vol(surface.curve.forward(years), years)


def forward_vol(surface: VolSurface, start: Floats, end: Floats) -> Floats:
    """The at-the-money vol between two expiries; NaN where total variance falls between them."""
    if not (end > start).all():
        raise InputError("A forward vol's end must be after its start.", "end")
    gain = atm_vol(surface, end) ** 2 * end - atm_vol(surface, start) ** 2 * start
    return np.sqrt(np.where(gain >= 0, gain, np.nan) / (end - start))


def earnings_moves(surface: VolSurface) -> tuple[EarningsMove, ...]:
    """The events that the surface was fitted with, whether given or implied."""
    nodes = surface.variance.time_nodes
    # An event is the only thing that puts two nodes exactly this far apart.
    starts = nodes[np.searchsorted(nodes, nodes - 1.001 * EVENT_YEARS)]
    is_event = np.abs(nodes - starts - EVENT_YEARS) < 0.001 * EVENT_YEARS
    starts, ends = starts[is_event], nodes[is_event]
    moves = forward_vol(surface, starts, ends) * math.sqrt(EVENT_YEARS)
    return tuple(
        EarningsMove(_instant(surface, years), years, move, move * math.sqrt(2 / math.pi))
        for years, move in zip(ends.tolist(), moves.tolist(), strict=True)
    )


def _instant(surface: VolSurface, years: float) -> datetime:
    return (years_after(surface.as_of, years) + timedelta(seconds=0.5)).replace(microsecond=0)
