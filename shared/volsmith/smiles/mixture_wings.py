"""The far wings of a mixture smile, each grown outward from the smile's jet at a join.

`side` is −1 in the put wing and 1 in the call wing.
"""

import numpy as np

from volsmith.arrays import Floats, Numbers
from volsmith.kernels.black import black_vol
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.protocol import SmileJet

# Lee, "The moment formula for implied volatility at extreme strikes".
_STEEPEST_SLOPE = 2.0
# Prices and strikes with logs past these are not doubles.
_LEAST_LOG_PRICE, _FARTHEST = -600.0, 700.0
# Below the least price each round of the fixed point gains more than two digits.
_FIXED_POINT_ROUNDS = 7


def linear_variance(log_moneyness: Floats, join: Floats, jet: SmileJet) -> SmileJet:
    """Total variance goes on straight. It does not fall outward, or it would reach zero."""
    side = np.sign(join)
    slope = side * np.clip(side * jet.slope, 0.0, _STEEPEST_SLOPE)
    return SmileJet(jet.variance + slope * (log_moneyness - join), slope, np.zeros_like(slope))


def linear_vol(log_moneyness: Floats, join: Floats, jet: SmileJet) -> SmileJet:
    """Vol goes on straight, as Bloomberg's section 14.1 has it. Far out this breaks Lee's bound."""
    side, deviation = np.sign(join), np.sqrt(jet.variance)
    slope = side * np.maximum(side * jet.slope / (2 * deviation), 0.0)
    deviation = deviation + slope * (log_moneyness - join)
    return SmileJet(deviation**2, 2 * deviation * slope, 2 * slope**2)


def benaim_dodgson_kainth(
    log_moneyness: Floats, join: Floats, distribution: tuple[Floats, Floats, Floats], power: Numbers
) -> SmileJet:
    """Puts K^μ·exp(a + bK + cK²) and calls K^−μ·exp(a + b/K + c/K²), twice differentiable.

    `distribution` is the price, tail probability and log-strike density at the join.
    """
    side, strike = np.sign(join), np.exp(join)
    price, tail, density = distribution
    # The log price's rate of fall outward, and its curvature.
    fall = strike * tail / price
    bend = strike * density / price - side * fall - fall**2
    # A larger c would turn the price back up, through its upper bound.
    least_fall = (1 - side) / 2
    most = (np.sqrt(power - least_fall) + np.sqrt(np.maximum(fall - least_fall, 0.0))) ** 2
    c = np.minimum(bend - fall + power, most) / 2
    b = fall - power - 2 * c

    log_moneyness = np.clip(log_moneyness, -_FARTHEST, _FARTHEST)
    beyond = side * (log_moneyness - join)
    u = np.exp(-beyond)
    log_price = np.log(price) - power * beyond + b * np.expm1(-beyond) + c * np.expm1(-2 * beyond)
    slope = -side * (power + b * u + 2 * c * u**2)
    return _jet_of_log_price(log_moneyness, log_price, slope, b * u + 4 * c * u**2)


def _jet_of_log_price(k: Floats, log_price: Floats, slope: Floats, curvature: Floats) -> SmileJet:
    """`jet_from_distribution` in ratios to the price, which may itself be too small to hold."""
    distance = np.abs(k)
    deviation = _implied_deviation(distance, log_price - np.minimum(k, 0.0))
    u = distance / deviation - deviation / 2
    near, far = _mills(u), _mills(u + deviation)
    price_over_vega = near - far
    variance_slope = 2 * deviation * (slope * price_over_vega + np.where(k < 0, -near, far))
    straight = SmileJet(deviation**2, variance_slope, np.zeros_like(k))
    factor = deviation * price_over_vega * (curvature + slope**2 - slope)
    return straight._replace(curvature=2 * (factor - butterfly_factor(k, straight)))


def _implied_deviation(distance: Floats, log_share: Floats) -> Floats:
    """The deviation at which price/min(F, K) = φ(u)·[R(u) − R(v)] has the given log."""
    share = np.exp(np.clip(log_share, _LEAST_LOG_PRICE, -1e-12))
    deviation, _ = black_vol(share, 1.0, np.exp(distance), 1.0, True)
    tiny = log_share < _LEAST_LOG_PRICE
    distance, log_share = distance[tiny], log_share[tiny]
    u = np.sqrt(-2 * log_share)
    for _ in range(_FIXED_POINT_ROUNDS):
        v = np.sqrt(u**2 + 2 * distance)
        gap = deviation[tiny] = 2 * distance / (u + v)
        ratios = np.maximum(_mills(u) - _mills(v), gap / (v**2 + 3))
        u = np.sqrt(2 * (np.log(ratios) - log_share) - np.log(2 * np.pi))
    return deviation


def _mills(z: Floats) -> Floats:
    from scipy.special import erfcx  # Slow to import, and the default wings do not need it.

    return np.asarray(np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2)))
