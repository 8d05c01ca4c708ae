"""A cubic spline of the option price in strike: the form that Fengler's and Wang's methods give.

Strikes and prices are in units of the forward. The spline is held as its second derivative, the
density, so each out-of-the-money price is a sum of positive terms however small it is.
"""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.smiles.prices import PriceJet, power_tail, smile_jet
from volsmith.smiles.protocol import SmileJet

# How far the total probability and the mean may be from one.
PARITY_TOLERANCE = 1e-6


def check_strikes(strikes: Floats) -> None:
    positive("strikes", strikes)
    ordered = strikes.ndim == 1 and strikes.size > 1 and (np.diff(strikes) > 0).all()
    if not (ordered and strikes[0] < 1 < strikes[-1]):
        raise InputError("strikes must increase from below the forward to above it.", "strikes")


def check_parity(put: float, below: float, call: float, above: float) -> None:
    """Refuses a distribution whose two sides disagree at the forward."""
    if not max(abs(put - call), abs(below + above - 1)) <= PARITY_TOLERANCE:
        raise InputError("A smile's probabilities must sum to one, with a mean of one.", "strikes")


def integrate_inward(
    knots: Floats, densities: Floats, price: Floats, tail: Floats, points: Floats
) -> Floats:
    """Price, tail probability and density at `points`, from `price` and `tail` at the first knot.

    That gives puts; negate and reverse the strikes for calls. `densities` has a row for each knot,
    and each of its columns is a spline of its own.
    """
    widths, left, right = np.diff(knots)[:, None], densities[:-1], densities[1:]
    tails = np.cumsum(np.vstack((tail, widths * (left + right) / 2)), axis=0)
    gains = widths * (tails[:-1] + widths * (2 * left + right) / 6)
    prices = np.cumsum(np.vstack((price, gains)), axis=0)
    cell = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
    step, start = (points - knots[cell])[:, None], left[cell]
    end = start + (right[cell] - start) * step / widths[cell]
    value = prices[cell] + step * (tails[cell] + step * (2 * start + end) / 6)
    return np.array([value, tails[cell] + step * (start + end) / 2, end])


@dataclass(frozen=True, slots=True, eq=False)
class PriceSplineSmile:
    """The density is linear between `strikes`.

    The put at the first strike is worth `put_price` and the call at the last `call_price`. Further
    out they fall as the strike to `put_power` and to −`call_power`.
    """

    strikes: Floats
    densities: Floats
    put_price: float
    put_power: float
    call_price: float
    call_power: float

    def __post_init__(self) -> None:
        freeze_fields(self, "strikes", "densities")
        check_strikes(self.strikes)
        for name in ("put_price", "call_price", "call_power"):
            positive(name, getattr(self, name))
        densities = finite("densities", self.densities)
        if densities.shape != self.strikes.shape or (densities < 0).any():
            raise InputError(
                "A price spline needs a density of zero or more a strike.", "densities"
            )
        if not finite("put_power", self.put_power) > 1:
            raise InputError(f"put_power must be above 1, not {self.put_power:g}.", "put_power")
        check_parity(*self._puts(np.ones(1))[:2, 0], *self._calls(np.ones(1))[:2, 0])

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def jet(self, log_moneyness: Floats) -> SmileJet:
        return smile_jet(log_moneyness, self.prices(log_moneyness))

    def prices(self, log_moneyness: Floats) -> PriceJet:
        k, is_put = log_moneyness, log_moneyness < 0
        edge = np.clip(k, *np.log(self.strikes[[0, -1]]))
        strike = np.exp(edge)
        price, tail, density = np.where(is_put, self._puts(strike), self._calls(strike))
        inner = (np.log(price), strike * tail / price, strike**2 * density / price)
        outer = power_tail(k, edge, inner[0], np.where(is_put, self.put_power, self.call_power))
        return PriceJet(*np.where(k == edge, inner, outer))

    def _puts(self, strikes: Floats) -> Floats:
        price = np.array([self.put_price])
        tail = price * self.put_power / self.strikes[0]
        return integrate_inward(self.strikes, self.densities[:, None], price, tail, strikes)[..., 0]

    def _calls(self, strikes: Floats) -> Floats:
        price = np.array([self.call_price])
        tail = price * self.call_power / self.strikes[-1]
        knots, densities = -self.strikes[::-1], self.densities[::-1, None]
        return integrate_inward(knots, densities, price, tail, -strikes)[..., 0]
