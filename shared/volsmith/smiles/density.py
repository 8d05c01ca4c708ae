"""The link between a smile's derivatives and the risk-neutral distribution, both ways.

Prices are undiscounted and in units of the forward, so the strike is x = e^k.
"""

import numpy as np

from volsmith.arrays import Floats
from volsmith.smiles.protocol import SmileJet

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def butterfly_factor(log_moneyness: Floats, jet: SmileJet) -> Floats:
    """g of Gatheral, *The Volatility Surface*: the density over Black's. Negative is arbitrage."""
    w, slope, curvature = jet
    lead = 1 - log_moneyness * slope / (2 * w)
    return lead**2 - slope**2 / 4 * (1 / w + 0.25) + curvature / 2


def log_density(log_moneyness: Floats, jet: SmileJet) -> Floats:
    """The density of k = ln x."""
    _, black_density = _black_terms(log_moneyness, jet.variance)
    return butterfly_factor(log_moneyness, jet) * black_density


def tail_probability(log_moneyness: Floats, jet: SmileJet) -> Floats:
    """The chance of ending further from the forward than k: below it if k < 0, else above."""
    black_tail, black_density = _black_terms(log_moneyness, jet.variance)
    return black_tail - _side(log_moneyness) * black_density * jet.slope / 2


def jet_from_distribution(
    log_moneyness: Floats, variance: Floats, tail: Floats, density: Floats
) -> SmileJet:
    """Inverts `tail_probability` and `log_density`, for a model that is written in prices."""
    black_tail, black_density = _black_terms(log_moneyness, variance)
    slope = 2 * _side(log_moneyness) * (black_tail - tail) / black_density
    straight = butterfly_factor(log_moneyness, SmileJet(variance, slope, np.zeros_like(slope)))
    return SmileJet(variance, slope, 2 * (density / black_density - straight))


def _side(log_moneyness: Floats) -> Floats:
    return np.where(log_moneyness < 0, -1.0, 1.0)


def _black_terms(log_moneyness: Floats, variance: Floats) -> tuple[Floats, Floats]:
    from scipy.special import ndtr  # Slow to import, and a default fit does not need it.

    deviation = np.sqrt(variance)
    d2 = -log_moneyness / deviation - deviation / 2
    return ndtr(_side(log_moneyness) * d2), np.exp(-(d2**2) / 2) / (_ROOT_TWO_PI * deviation)
