"""What a strip of options replicates: variance swaps, a vol index and moments.

For any smooth payoff, E[f(S)] = f(F) + ∫ f″(K)·Q(K) dK, where Q is the undiscounted price of the
out-of-the-money option (Carr and Madan, *Towards a theory of volatility trading*).
"""

import functools
import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from volsmith.analytics.roots import atm_deviation, terms_at
from volsmith.arrays import Floats, positive
from volsmith.errors import InputError
from volsmith.kernels.black import black_price
from volsmith.market.time import ONE_DAY
from volsmith.surface.vol_surface import VolSurface

# The strip runs from a thousandth of the forward to a thousand times it, or further if a lognormal
# needs it. It has to end: with any chance of default, the log contract is worth infinity.
_LEAST_REACH = math.log(1000)
_DEVIATIONS = 8.0
_NODES_A_SIDE = 128

Value = TypeVar("Value")


class Moments(NamedTuple, Generic[Value]):
    """Of the log return ln(S/F) to the expiry, not annualized. A normal's kurtosis is 3."""

    mean: Value
    deviation: Value
    skewness: Value
    kurtosis: Value


def variance_swap(surface: VolSurface, years: Floats) -> Floats:
    """The fair strike, as a vol: the square root of −2·E[ln(S/F)] ÷ years."""
    return np.asarray(np.sqrt(-2 * _log_return_powers(surface, years)[0] / years))


def vol_index(surface: VolSurface, days: float = 30.0) -> float:
    """The variance swaps of the fitted expiries either side of `days`, interpolated as VIX does.

    Outside the fitted expiries, it is the variance swap on the extrapolated surface.
    """
    if positive("days", days).ndim:
        raise InputError("days must be one number.", "days")
    years, expiries = surface.years(float(days) * ONE_DAY), surface.variance.expiries
    after = int(np.searchsorted(expiries, years))
    pair = expiries[after - 1 : after + 1] if 0 < after < expiries.size else np.array([years])
    return math.sqrt(np.interp(years, pair, variance_swap(surface, pair) ** 2 * pair) / years)


def moments(surface: VolSurface, years: Floats) -> Moments[Floats]:
    mean, second, third, fourth = _log_return_powers(surface, years)
    variance = second - mean**2
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return Moments(mean, np.sqrt(variance), skewness, kurtosis)


def _log_return_powers(surface: VolSurface, years: Floats) -> Floats:
    """E[xⁿ] for x = ln(S/F), with a row for each n from 1 to 4."""
    distinct, place = np.unique(years, return_inverse=True)
    powers = np.empty((4, distinct.size))
    for index, deviation in enumerate(atm_deviation(surface, distinct)):
        x, weight = _strip(surface, distinct[index], deviation)
        # K²·f″(K) for f = xⁿ.
        curvatures = -np.ones_like(x), 2 - 2 * x, 6 * x - 3 * x**2, 12 * x**2 - 4 * x**3
        powers[:, index] = np.array(curvatures) @ weight
    return powers[:, place]


def _strip(surface: VolSurface, years: float, deviation: float) -> tuple[Floats, Floats]:
    """ln(K/F) and Q·dK/K² at nodes that crowd toward the money, where Q has its kink."""
    nodes, weights = _both_sides()
    reach = math.asinh(max(_LEAST_REACH / deviation, _DEVIATIONS + deviation / 2))
    k = deviation * np.sinh(reach * nodes)
    widths = deviation * np.cosh(reach * nodes) * reach * weights
    times = np.full_like(k, years)
    pure = terms_at(surface, k, times)
    price = black_price(pure.forward, pure.strike, times, surface.pure_vol(k, times), k >= 0)
    strike = pure.strike + pure.shift
    return np.log(strike / (pure.forward + pure.shift)), price * pure.strike * widths / strike**2


@functools.cache
def _both_sides() -> tuple[Floats, Floats]:
    """Gauss-Legendre rules on [−1, 0] and on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_A_SIDE)
    return np.concatenate((nodes - 1, nodes + 1)) / 2, np.tile(weights, 2) / 2
