"""De-Americanization of pairs, so that they lie on a parity line as European ones do.

A pair's early-exercise premiums depend on the very forward and rate that are sought, and the put's
says more about the rate than parity's slope does. Plain iteration on the rate would diverge. So
the premiums are made linear about the present curve, which turns each round into a Newton step.
"""

from dataclasses import replace

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards.american import price_from_pure_vol
from volsmith.forwards.pairs import Pairs
from volsmith.forwards.quotes import Quotes
from volsmith.kernels.black import black_price, black_vol
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve

# Pairs are picked out to this normalized strike, more densely near the money.
WIDEST_STRIKE = 2.5
RATE_BUMP = 0.004
# The carry is bumped by this times the root of the time.
CARRY_BUMP = 0.003
# A pair that is as good as exercised says nothing of the forward, and its slope is mostly noise.
LEAST_SENSITIVITY = 0.25


def pick_pairs(pairs: Pairs, strikes: Floats, count: int) -> Pairs:
    """About `count` pairs of each expiry: those nearest a fixed set of normalized `strikes`."""
    grid = np.linspace(-1, 1, count)
    targets = WIDEST_STRIKE * grid * (0.3 + 0.7 * np.abs(grid))
    expiries, span = pairs.expiries, 8 * WIDEST_STRIKE
    position = expiries.index * span + np.clip(np.nan_to_num(strikes), -span / 3, span / 3)
    filled = np.flatnonzero(expiries.sizes)[:, None]
    wanted = filled * span + targets
    above = np.searchsorted(position, wanted)
    first, last = expiries.starts[filled], expiries.starts[filled + 1] - 1
    lower, upper = np.clip(above - 1, first, last), np.clip(above, first, last)
    is_picked = (expiries.sizes <= count)[expiries.index]
    is_picked[np.where(wanted - position[lower] < position[upper] - wanted, lower, upper)] = True
    # Bloomberg's two strikes are either side of the forward.
    middle = np.searchsorted(position, filled * span)
    is_picked[np.clip(middle + np.arange(-2, 2), first, last)] = True
    return pairs.select(is_picked)


class EarlyExercise:
    """The premiums of one set of pairs, each at the vol of its cheaper option."""

    def __init__(self, quotes: Quotes, pairs: Pairs) -> None:
        self._pairs, self._expiry_years = pairs, quotes.years
        self._years = quotes.years[pairs.expiries.index]
        self._from_call = pairs.difference < 0
        self._price = quotes.price[np.where(self._from_call, pairs.call, pairs.put)]
        self._is_american = quotes.chain.is_american[np.stack((pairs.call, pairs.put))]
        self._own_premium = np.zeros(len(pairs))
        self._sensitivity, self._pivot = np.ones(len(pairs)), pairs.strike

    def european_pairs(self, curve: ForwardCurve, new_slopes: bool, with_rate: bool) -> Pairs:
        """The pairs as a straight line in the forward and discount factor, near those of `curve`."""
        pairs = self._pairs
        prepaid, discount, premiums = self._premiums(curve)
        net = premiums[0] - premiums[1]
        if new_slopes:
            t = np.union1d(curve.carry.years, self._expiry_years)
            carry = RateCurve(t, curve.carry.zero_rate(t) + CARRY_BUMP / np.sqrt(t))
            moved, _, bumped = self._premiums(replace(curve, carry=carry))
            slope = 1 + (bumped[0] - bumped[1] - net) / (moved - prepaid)
            self._sensitivity = np.clip(np.nan_to_num(slope, nan=1.0), LEAST_SENSITIVITY, 2)
        if new_slopes and with_rate:
            moved, other, bumped = self._premiums(
                replace(curve, rates=curve.rates.shifted(RATE_BUMP))
            )
            change = bumped[0] - bumped[1] - net - (self._sensitivity - 1) * (moved - prepaid)
            self._pivot = (
                pairs.strike - np.nan_to_num(change) / (other - discount)
            ) / self._sensitivity
        own = np.where(self._from_call, premiums[0], premiums[1])
        self._own_premium = np.minimum(np.nan_to_num(own), self._price / 2)
        miss = pairs.difference - (prepaid - discount * pairs.strike + net)
        linear = replace(
            pairs,
            pivot=self._pivot,
            difference=prepaid - discount * self._pivot + miss / self._sensitivity,
            error=pairs.error / self._sensitivity,
            reach=pairs.reach / self._sensitivity,
        )
        return linear.select(~np.isnan(miss))

    def _premiums(self, curve: ForwardCurve) -> tuple[Floats, Floats, Floats]:
        """Discounted forwards, discount factors, and rows of the calls' and the puts' premiums."""
        years, strike = self._years, self._pairs.strike
        (forward, shift), discount = curve.forward_and_shift(years), curve.discount(years)
        pure = (forward - shift, strike - shift, years)
        vol = black_vol((self._price - self._own_premium) / discount, *pure, self._from_call)[0]
        premiums, rows = np.full((2, len(vol)), np.nan), np.flatnonzero(vol > 0)
        is_call = np.array([[True], [False]])
        american = price_from_pure_vol(
            curve, strike[rows], years[rows], vol[rows], is_call, self._is_american[:, rows]
        )
        european = discount * black_price(*pure, vol, is_call)
        premiums[:, rows] = american.reshape(2, -1) - european[:, rows]
        return forward * discount, discount, premiums
