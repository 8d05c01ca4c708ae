"""From option prices to a smile's jet, and tails that are powers of the strike.

Prices are undiscounted, out of the money and in units of the forward, so the strike is x = e^k.
They are held as logarithms and ratios, because a one-day option underflows a few percent out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from volsmith.arrays import Floats, Numbers
from volsmith.kernels.black import black_price, black_vol
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.protocol import SmileJet

LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
# A tail must fall faster than the strike (puts) or than a constant (calls), by at least this power.
LEAST_TAIL_POWER = 0.01
# Past this size of logarithm, a price or a strike is near the end of the floating-point range.
_LARGEST_LOG = 600.0


class PriceJet(NamedTuple):
    """ln p, x·|p′|/p and x²·p″/p. Both ratios are positive where there is no arbitrage."""

    log_price: Floats
    elasticity: Floats
    convexity: Floats


def mills_ratio(z: Numbers) -> Floats:
    """N(−z)/n(z)."""
    return np.asarray(np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2)))


def otm_price(log_moneyness: Floats, variance: Floats) -> Floats:
    return black_price(1.0, np.exp(log_moneyness), 1.0, np.sqrt(variance), log_moneyness >= 0)


def price_jet(log_moneyness: Floats, jet: SmileJet) -> PriceJet:
    k, deviation = log_moneyness, np.sqrt(jet.variance)
    u, gap, black_tail = _black_ratios(k, deviation)
    tail = black_tail - np.where(k < 0, -1, 1) * jet.slope / (2 * deviation)
    log_price = np.minimum(k, 0) - u**2 / 2 - LOG_ROOT_TWO_PI + np.log(gap)
    return PriceJet(log_price, tail / gap, butterfly_factor(k, jet) / (gap * deviation))


def smile_jet(log_moneyness: Floats, prices: PriceJet) -> SmileJet:
    """Inverts `price_jet`."""
    k = log_moneyness
    deviation = _implied_deviation(np.abs(k), prices.log_price - np.minimum(k, 0))
    _, gap, black_tail = _black_ratios(k, deviation)
    slope = np.where(k < 0, -2, 2) * deviation * (black_tail - prices.elasticity * gap)
    straight = butterfly_factor(k, SmileJet(deviation**2, slope, np.zeros_like(k)))
    return SmileJet(deviation**2, slope, 2 * (prices.convexity * gap * deviation - straight))


def power_tail(
    log_moneyness: Floats, edge: Numbers, log_price: Numbers, power: Numbers
) -> PriceJet:
    """Prices that fall away from `edge` as a power of the strike.

    They are convex, and their total variance tends to a line, as Lee's moment formula requires.
    """
    power = np.broadcast_to(power, log_moneyness.shape)
    convexity = power * (power + np.where(log_moneyness < 0, -1, 1))
    return PriceJet(log_price - power * np.abs(log_moneyness - edge), power, convexity)


def tail_powers(edges: Floats, elasticity: Floats) -> Floats:
    """The powers that continue prices smoothly from `edges`, or the least that are allowed."""
    return np.asarray(np.maximum(elasticity, (edges < 0) + LEAST_TAIL_POWER))


def with_power_tails(
    formula: Callable[[Floats], SmileJet], lowest: float, highest: float, log_moneyness: Floats
) -> SmileJet:
    """`formula` from `lowest` to `highest`, which lie either side of zero, and powers beyond."""
    edge = np.clip(log_moneyness, lowest, highest)
    jet = formula(edge)
    beyond = edge != log_moneyness
    if beyond.any():
        k, edge = log_moneyness[beyond], edge[beyond]
        at_edge = price_jet(edge, SmileJet(*(part[beyond] for part in jet)))
        tail = power_tail(k, edge, at_edge.log_price, tail_powers(edge, at_edge.elasticity))
        for part, outer in zip(jet, smile_jet(k, tail), strict=True):
            part[beyond] = outer
    return jet


def _black_ratios(k: Floats, deviation: Floats) -> tuple[Floats, Floats, Floats]:
    """u, and Black's price and x times its tail probability, both over min(1, x)·n(u)."""
    u = np.abs(k) / deviation - deviation / 2
    near, far = mills_ratio(u), mills_ratio(u + deviation)
    return u, near - far, np.where(k < 0, near, far)


def _implied_deviation(distance: Floats, log_share: Floats) -> Floats:
    """The vol·√years at which a call `distance` out of the money is worth e^`log_share`."""
    remote = (log_share < -_LARGEST_LOG) | (distance > _LARGEST_LOG)
    strike = np.exp(np.minimum(distance, _LARGEST_LOG))
    deviation, _ = black_vol(np.exp(log_share), 1.0, strike, 1.0, True)
    if remote.any():
        distance, log_share = distance[remote], log_share[remote]
        u = np.sqrt(-2 * log_share)
        for _ in range(6):  # Each pass gains a factor of u², and u is large here.
            guess = 2 * distance / (np.sqrt(u**2 + 2 * distance) + u)
            gap = mills_ratio(u) - mills_ratio(u + guess)
            u = np.sqrt(np.maximum(2 * (np.log(gap) - LOG_ROOT_TWO_PI - log_share), 0))
        deviation[remote] = guess
    return deviation
