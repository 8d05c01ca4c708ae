"""The analytics as tables: named columns, with a row for each expiry or each point of a grid."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volsmith.analytics import deltas, distribution, replication, term
from volsmith.analytics.deltas import DeltaConvention
from volsmith.arrays import Floats, positive
from volsmith.errors import InputError, LimitError
from volsmith.market.time import INSTANT, ONE_DAY, to_instant
from volsmith.surface.vol_surface import VolSurface

Columns: TypeAlias = dict[str, NDArray[Any]]

# The standard grid of end-of-day vol data: constant maturities, by put and call delta.
GRID_DAYS = (10.0, 30.0, 60.0, 91.0, 122.0, 152.0, 182.0, 273.0, 365.0, 547.0, 730.0)
GRID_DELTAS = tuple(percent / 100 for percent in (*range(-10, -95, -5), *range(90, 5, -5)))
PROBABILITIES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
MAX_ROWS = 300_000

_STRIKE_PROBABILITIES = np.array([0.001, 0.999])
_STRIKES = 41


def term_structure(surface: VolSurface, years: Floats, convention: DeltaConvention) -> Columns:
    """`forward_vol` runs from the row before, or from now."""
    years = np.unique(years)
    atm_vol = term.atm_vol(surface, years)
    columns = _expiries(surface, years) | {
        "forward": surface.curve.forward(years),
        "atm_vol": atm_vol,
        "forward_vol": np.append(atm_vol[:1], term.forward_vol(surface, years[:-1], years[1:])),
        "variance_swap": replication.variance_swap(surface, years),
    }
    for percent in (25, 10):
        terms = surface, np.full_like(years, percent / 100), years, convention
        columns[f"risk_reversal_{percent}"] = deltas.risk_reversal(*terms)
        columns[f"butterfly_{percent}"] = deltas.butterfly(*terms)
    return columns


def delta_grid(
    surface: VolSurface, years: Floats, delta: Floats, convention: DeltaConvention
) -> Columns:
    """A spot delta that no option can have gives NaN."""
    years, delta = grid(years, delta)
    size = np.abs(delta)
    exists = ~((size >= deltas.largest_delta(surface, years, convention)) & (size < 1))
    strike, vol = np.full((2, years.size), np.nan)
    strike[exists] = deltas.strike_by_delta(surface, delta[exists], years[exists], convention)
    vol[exists] = surface.vol(strike[exists], years[exists])
    return _expiries(surface, years) | {"delta": delta, "strike": strike, "vol": vol}


def strike_grid(surface: VolSurface, years: Floats, strike: ArrayLike | None) -> Columns:
    """Without strikes, each expiry gets an even ladder over nearly all of its distribution."""
    if strike is None:
        times, probability = grid(years, _STRIKE_PROBABILITIES)
        ends = distribution.quantile(surface, probability, times).reshape(-1, 2)
        years, _ = grid(years, np.empty(_STRIKES))
        strike = np.linspace(ends[:, 0], ends[:, 1], _STRIKES, axis=1).ravel()
    else:
        years, strike = grid(years, positive("strike", strike))
    return _expiries(surface, years) | {
        "strike": strike,
        "vol": surface.vol(strike, years),
        "european_call": surface.european_price(strike, years, np.full(years.size, True)),
        "european_put": surface.european_price(strike, years, np.full(years.size, False)),
        "density": distribution.density(surface, strike, years),
        "probability_below": distribution.probability_below(surface, strike, years),
    }


def quantiles(surface: VolSurface, years: Floats, probability: Floats) -> Columns:
    years, probability = grid(years, probability)
    price = distribution.quantile(surface, probability, years)
    return _expiries(surface, years) | {"probability": probability, "quantile": price}


def moments(surface: VolSurface, years: Floats) -> Columns:
    return _expiries(surface, years) | replication.moments(surface, years)._asdict()


def vol_indices(surface: VolSurface, years: Floats) -> Columns:
    index = [replication.vol_index(surface, each / ONE_DAY) for each in years]
    return _expiries(surface, years) | {"vol_index": np.array(index)}


def earnings(surface: VolSurface) -> Columns:
    events = term.earnings_moves(surface)
    return {
        "at": np.array([to_instant(event.at) for event in events], INSTANT),
        "days": np.array([event.years / ONE_DAY for event in events]),
        "move": np.array([event.move for event in events]),
        "expected_absolute_move": np.array([event.expected_absolute_move for event in events]),
    }


def _expiries(surface: VolSurface, years: Floats) -> Columns:
    fitted, days = surface.variance.expiries, np.round(years / ONE_DAY, 9)
    seconds = np.round(days * 86_400 + surface.as_of.microsecond / 1e6).astype("timedelta64[s]")
    is_spanned = (years >= fitted.min(initial=np.inf)) & (years <= fitted.max(initial=0.0))
    return {
        "expiry": to_instant(surface.as_of) + seconds,
        "days": days,
        "extrapolated": ~is_spanned,
    }


def grid(years: Floats, across: Floats) -> tuple[Floats, Floats]:
    rows = years.size * across.size
    if not rows:
        raise InputError("A table needs at least one expiry, and one point for each.")
    if rows > MAX_ROWS:
        raise LimitError(f"A table holds at most {MAX_ROWS:,} rows, not {rows:,}.")
    return np.repeat(years, across.size), np.tile(across.ravel(), years.size)
