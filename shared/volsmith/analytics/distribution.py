"""The risk-neutral distribution of the underlying at an expiry (Breeden and Litzenberger 1978)."""

import numpy as np

from volsmith.analytics.roots import strike_where
from volsmith.arrays import Floats, require
from volsmith.smiles.density import log_density, tail_probability
from volsmith.surface.vol_surface import VolSurface


def density(surface: VolSurface, strike: Floats, years: Floats) -> Floats:
    """Probability per unit of the underlying's price. It is negative at a butterfly arbitrage."""
    pure = surface.pure_terms(strike, years)
    is_possible = pure.strike > 0
    k = np.where(is_possible, pure.log_moneyness, 0.0)
    per_log = log_density(k, surface.variance.jet(k, years).smile)
    return np.where(is_possible, per_log / (pure.forward * np.exp(k)), 0.0)


def probability_below(surface: VolSurface, strike: Floats, years: Floats) -> Floats:
    pure = surface.pure_terms(strike, years)
    is_possible = pure.strike > 0
    return is_possible * _cumulative(surface, is_possible * pure.log_moneyness, years)


def quantile(surface: VolSurface, probability: Floats, years: Floats) -> Floats:
    """The price that the underlying ends below with this probability."""
    require("probability", probability, (probability > 0) & (probability < 1), "between 0 and 1")
    return strike_where(surface, lambda k, t: -_cumulative(surface, k, t), -probability, years)


def _cumulative(surface: VolSurface, log_moneyness: Floats, years: Floats) -> Floats:
    tail = tail_probability(log_moneyness, surface.variance.jet(log_moneyness, years).smile)
    return np.where(log_moneyness < 0, tail, 1 - tail)
