"""The strike at which a decreasing function of the smile takes a given value."""

from collections.abc import Callable

import numpy as np

from volsmith.arrays import Floats
from volsmith.surface.vol_surface import PureTerms, VolSurface

# Strikes are sought within e^±30 of the forward, and a value not reached by then gives that bound.
_FURTHEST = 30.0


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
    from scipy.optimize.elementwise import find_root  # Slow to import.

    def excess(k: Floats, target: Floats, years: Floats) -> Floats:
        return decreasing(np.ascontiguousarray(k), np.ascontiguousarray(years)) - target

    inner = np.zeros_like(years)
    side = np.where(excess(inner, target, years) > 0, 1.0, -1.0)
    outer = side * np.minimum(atm_deviation(surface, years), _FURTHEST)
    rows = np.arange(years.size)
    while rows.size:
        falls_short = side[rows] * excess(outer[rows], target[rows], years[rows]) > 0
        rows = rows[falls_short & (np.abs(outer[rows]) < _FURTHEST)]
        inner[rows], outer[rows] = outer[rows], np.clip(1.6 * outer[rows], -_FURTHEST, _FURTHEST)
    bracket = np.minimum(inner, outer), np.maximum(inner, outer)
    root = find_root(excess, bracket, args=(target, years), tolerances={"xatol": 1e-15})
    return strike_at(surface, np.where(root.success, root.x, outer), years)
