"""The `vanna-volga` model: each expiry's three pivots, from the quotes between its wings."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from volsmith.arrays import Floats
from volsmith.calibration.fitters.slices import (
    atm_deviation,
    joined,
    last_to_first,
    with_enough_quotes,
)
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.errors import CalibrationError, InputError
from volsmith.market.vols import SliceVols
from volsmith.settings import require_within
from volsmith.smiles.prices import LEAST_TAIL_POWER, power_tail, smile_jet
from volsmith.smiles.taylor import Taylor
from volsmith.smiles.vanna_volga import VannaVolgaSmile, base_vega, hedge_costs, hedged_prices

LEAST_QUOTES = 3
_PASSES = 12
# The smile hands over to its tails before its density falls below this share of Black's.
_LEAST_BUTTERFLY = 0.1
# Past the pivots, it also hands over before the tail's density would be this many times its own.
_LARGEST_JUMP = 2.5


@dataclass(frozen=True, slots=True)
class VannaVolgaSettings:
    """Deltas are forward deltas at the ATM vol."""

    # The outer pivots (Castagna and Mercurio's choice).
    pivot_delta: float = 0.25
    # The quotes out to here set the pivots' vols, and the tails take over beyond.
    wing_delta: float = 0.1

    def __post_init__(self) -> None:
        require_within("vanna-volga.pivot_delta", self.pivot_delta, 0.01, 0.45)
        require_within("vanna-volga.wing_delta", self.wing_delta, 0.001, self.pivot_delta)


def fit(request: FitRequest, settings: VannaVolgaSettings) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    smiles = last_to_first(slices, skipped, lambda index: _smile(slices[index], settings))
    return ModelFit(joined(request, smiles, skipped), skipped)


def _smile(quotes: SliceVols, settings: VannaVolgaSettings) -> VannaVolgaSmile:
    with np.errstate(all="ignore"):
        base, parabola = _hedge_parabola(quotes, -ndtri(settings.wing_delta))
        put, call = (_delta_strike(base, side * settings.pivot_delta) for side in (-1, 1))
        wing = _delta_strike(base, settings.wing_delta)
        lowest = _sound_reach(put, -wing, base, parabola)
        highest = _sound_reach(call, wing, base, parabola)
        pivots = np.array([max(put, lowest), 0.0, min(call, highest)])
        variances = smile_jet(pivots, hedged_prices(pivots, base, parabola)).variance
    try:
        return VannaVolgaSmile(pivots, variances, lowest, highest)
    except InputError:
        raise CalibrationError(
            "The quotes near the money give vanna-volga prices with an arbitrage at the forward."
        ) from None


def _delta_strike(base: float, delta: float) -> float:
    """The log-moneyness of a delta (negative for a put), leaving out the drift of base/2.

    With the drift, a high variance would put both outer pivots above the forward.
    """
    return math.copysign(ndtri(abs(delta)) * math.sqrt(base), delta)


def _hedge_parabola(quotes: SliceVols, reach: float) -> tuple[float, Floats]:
    """The ATM variance, and the parabola of hedge costs that is zero at the money.

    Prices are linear in the parabola, so with three quotes it passes through them, as the method
    has it, and with more it is a robust regression.
    """
    deviation = atm_deviation(quotes)
    distance = np.abs(quotes.log_moneyness) / deviation
    near = distance <= max(reach, np.sort(distance)[LEAST_QUOTES - 1])
    k, variance = quotes.log_moneyness[near], quotes.total_variance[near]
    powers = np.vander(k, 3, increasing=True)
    # Each quote's error bar as a price.
    own_d1 = np.sqrt(variance) / 2 - k / np.sqrt(variance)
    error = quotes.error[near] * quotes.years**0.5 * np.exp(-(own_d1**2) / 2) / math.sqrt(2 * np.pi)
    trust = np.ones_like(k)
    for _ in range(_PASSES):
        base = deviation**2
        costs, weight = hedge_costs(k, variance, base), base_vega(Taylor(k), base).value / error
        if not np.isfinite(costs * weight).all():
            raise CalibrationError("No three quotes are near enough to the money for vanna-volga.")
        parabola = np.linalg.lstsq(powers * (weight * trust)[:, None], costs * weight * trust)[0]
        trust = 1 / np.hypot(1, (powers @ parabola - costs) * weight)
        deviation = max(deviation + parabola[0], deviation / 2)
    return base, parabola


def _sound_reach(pivot: float, wing: float, base: float, parabola: Floats) -> float:
    """How far toward `wing` prices keep falling and stay convex; NaN if they don't at all."""
    k = wing * np.linspace(0, 1, 33)[1:]
    prices, black = hedged_prices(k, base, parabola), hedged_prices(k, base, np.zeros(1))
    density = prices.convexity * np.exp(prices.log_price - black.log_price) / black.convexity
    sound = (density > _LEAST_BUTTERFLY) & (prices.elasticity > (wing < 0) + LEAST_TAIL_POWER)
    tail = power_tail(k, k, prices.log_price, prices.elasticity)
    sound &= (np.abs(k) <= abs(pivot) + abs(k[0])) | (
        tail.convexity < _LARGEST_JUMP * prices.convexity
    )
    count = np.argmin(np.append(sound, False))
    return float(k[count - 1]) if count else math.nan


MODEL = Model(VannaVolgaSmile, VannaVolgaSettings, fit)
