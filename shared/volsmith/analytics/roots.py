"""The strike at which a decreasing function of the smile takes a given value."""

from collections.abc import Callable

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.surface.vol_surface import PureTerms, VolSurface

# Strikes are sought within e^±30 of the forward, and a value not reached by then gives that bound.
_FURTHEST = 30.0
# Plain bisection: all of it takes far less time than importing SciPy's solvers.
_HALVINGS = 48


def terms_at(surface: VolSurface, log_moneyness: Floats, years: Floats) -> PureTerms:
    forward, shift = surface.curve.forward_and_shift(years)
    forward = forward - shift
    return PureTerms(forward, forward * np.exp(log_moneyness), shift, log_moneyness)


def strike_at(surface: VolSurface, log_moneyness: Floats, years: Floats) -> Floats:
    terms = terms_at(surface, log_moneyness, years)
    return terms.strike + terms.shift


def atm_deviation(surface: VolSurface, years: Floats) -> Floats:
    return np.sqrt(surface.variance.total_variance(np.zeros_like(years), years))


def strike_where(
    surface: VolSurface,
    decreasing: Callable[[Floats, Floats], Floats],
    target: Floats,
    years: Floats,
) -> Floats:
    """Solves decreasing(log_moneyness, years) = target.

    A smile with arbitrage can have several roots. The bracket grows outward from the forward, so
    that the one found is near the money and not in an extrapolated wing.
    """
    inner = np.zeros_like(years)
    side = np.where(decreasing(inner, years) > target, 1.0, -1.0)

    def falls_short(log_moneyness: Floats) -> Bools:
        return side * (decreasing(log_moneyness, years) - target) > 0

    outer = side * np.minimum(atm_deviation(surface, years), _FURTHEST)
    while (grows := falls_short(outer) & (np.abs(outer) < _FURTHEST)).any():
        inner = np.where(grows, outer, inner)
        outer = np.where(grows, np.clip(1.6 * outer, -_FURTHEST, _FURTHEST), outer)
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        is_short = falls_short(middle)
        inner, outer = np.where(is_short, middle, inner), np.where(is_short, outer, middle)
    return strike_at(surface, (inner + outer) / 2, years)
