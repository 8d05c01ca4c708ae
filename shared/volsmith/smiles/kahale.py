"""Kahalé's smile: between each two strikes, a Black price plus a line.

Strikes and prices are in units of the forward. Each piece's density is part of a lognormal, and is
held as its probability and its d2 at both ends. The four parameters of the paper's form cancel
each other by many digits in a narrow piece, and these do not.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from volsmith.arrays import Floats, Ints, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.smiles.price_spline import check_parity, check_strikes
from volsmith.smiles.prices import PriceJet, mills_ratio, smile_jet
from volsmith.smiles.protocol import SmileJet

# A normal density is integrated where it is within e^-30 of its peak, to about eleven digits.
_WINDOW = 60.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)


def piece_ends(probability: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """d2 at the low and the high strike of pieces with these probabilities.

    With p = N(d2), `tilt` is the rise in ln(p(1 − p)) from the low strike to the high one, which
    is close to the rise in the log density. It runs over the whole line, and so suits a solver.
    """
    size, rest = np.abs(tilt), 1 - probability
    fall = -np.expm1(-size)
    middle = fall + 2 * probability * np.exp(-size)
    root = np.sqrt(np.maximum(middle**2 - 4 * fall * np.exp(-size) * probability * rest, 0))
    log_beyond = np.log(2 * probability * rest / (middle + root)) - size
    far, near = -ndtri_exp(log_beyond), -ndtri(np.exp(log_beyond) + probability)
    return np.where(tilt > 0, far, -near), np.where(tilt > 0, near, -far)


def piece_samples(start: Floats, end: Floats) -> tuple[Floats, Floats, Floats]:
    """A quadrature of e^(−d²/2) as d runs from `start` to `end` over a unit interval.

    It gives the positions, their weights, and the logarithm of a factor taken out of the weights.
    """
    peak = np.clip(0.0, np.minimum(start, end), np.maximum(start, end))
    reach = np.sqrt(peak**2 + _WINDOW)
    run = np.where(start == end, 1.0, end - start)
    first = (np.clip(start, -reach, reach) - start) / run
    last = 1 - (end - np.clip(end, -reach, reach)) / run
    half = (last - first)[:, None] / 2
    positions = first[:, None] + half * (1 + _NODES)
    d = start[:, None] + (end - start)[:, None] * positions
    return positions, half * _WEIGHTS * np.exp((peak[:, None] ** 2 - d**2) / 2), -(peak**2) / 2


def lognormal_tail(distance: Floats, outward: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """A lognormal tail's price and its density of log strike, over x·tail and over tail.

    `distance` is N⁻¹ of one less the tail probability; `outward` is −1 for puts and 1 for calls.
    """
    ratio = mills_ratio(distance)
    price = outward * (mills_ratio(distance - outward * deviation) / ratio - 1)
    return price, 1 / (ratio * deviation)


@dataclass(frozen=True, slots=True, eq=False)
class KahaleSmile:
    """`probabilities` are those below, between and above `strikes`: one more than the strikes.

    `tilts` shape the pieces between strikes (see `piece_ends`). The two outer pieces are lognormal
    tails, with vol·√years of `put_deviation` and `call_deviation`.
    """

    strikes: Floats
    probabilities: Floats
    tilts: Floats
    put_deviation: float
    call_deviation: float
    # For each piece: d2 at its two ends, and the log of its density's factor. For each strike: the
    # put and the probability below, the call and the probability above.
    pieces: Floats = field(init=False, repr=False)
    knots: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "strikes", "probabilities", "tilts")
        check_strikes(self.strikes)
        for name in ("probabilities", "put_deviation", "call_deviation"):
            positive(name, getattr(self, name))
        strikes, chances, count = self.strikes, self.probabilities, len(self.strikes)
        if (chances.shape, finite("tilts", self.tilts).shape) != ((count + 1,), (count - 1,)):
            raise InputError(
                "Kahalé's smile needs one probability more than its strikes, and one tilt fewer.",
                "probabilities",
            )
        with np.errstate(all="ignore"):
            self._tabulate(strikes, chances)
            at_forward = np.zeros(1)
            put, call = (self._between(at_forward, np.array([side])) for side in (0, 1))
        check_parity(*put[:2, 0], *call[:2, 0])

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def jet(self, log_moneyness: Floats) -> SmileJet:
        k, terms = log_moneyness, np.empty((3, len(log_moneyness)))
        lowest, highest = np.log(self.strikes[[0, -1]])
        inner = (k >= lowest) & (k <= highest)
        price, tail, density = self._between(k[inner], (k[inner] >= 0).astype(np.int64))
        strike = np.exp(k[inner])
        terms[:, inner] = np.log(price), strike * tail / price, strike * density / price
        terms[:, ~inner] = self._beyond(k[~inner], np.clip(k[~inner], lowest, highest))
        return smile_jet(k, PriceJet(*terms))

    def _tabulate(self, strikes: Floats, chances: Floats) -> None:
        low, high = piece_ends(chances[1:-1], self.tilts)
        positions, weights, log_factor = piece_samples(low, high)
        total, widths = weights.sum(axis=1), np.log(strikes[1:] / strikes[:-1])
        log_scale = np.log(chances[1:-1] / (total * widths)) - log_factor
        object.__setattr__(self, "pieces", np.array([low, high, log_scale]))
        shares = weights * (chances[1:-1] / total)[:, None]
        call_gain = strikes[:-1] * (shares * np.expm1(widths[:, None] * positions)).sum(axis=1)
        put_gain = chances[1:-1] * np.diff(strikes) - call_gain
        edges = np.log(strikes[[0, -1]])
        first_put, last_call = np.exp(self._beyond(edges, edges).log_price)
        below, above = np.cumsum(chances[:-1]), np.cumsum(chances[:0:-1])[::-1]
        puts = np.cumsum(np.append(first_put, below[:-1] * np.diff(strikes) + put_gain))
        calls = np.cumsum(np.append(above[1:] * np.diff(strikes) + call_gain, last_call)[::-1])
        object.__setattr__(self, "knots", np.array([[puts, below], [calls[::-1], above]]))

    def _between(self, k: Floats, side: Ints) -> Floats:
        """Price, tail probability and density of k, for puts (`side` 0) and calls (1)."""
        knots = np.log(self.strikes)
        piece = np.clip(np.searchsorted(knots, k) - 1, 0, len(knots) - 2)
        low, high, log_scale = self.pieces[:, piece]
        here = low + (high - low) * (k - knots[piece]) / np.diff(knots)[piece]
        outer = piece + side
        positions, weights, log_factor = piece_samples(here, np.where(side, high, low))
        run = knots[outer] - k
        weights *= (np.abs(run) * np.exp(log_scale + log_factor))[:, None]
        payoff = np.abs((weights * np.expm1(run[:, None] * positions)).sum(axis=1))
        price, tail = self.knots[side, 0, outer], self.knots[side, 1, outer]
        price = price + np.exp(k) * (tail * np.abs(np.expm1(run)) + payoff)
        return np.array([price, tail + weights.sum(axis=1), np.exp(log_scale - here**2 / 2)])

    def _beyond(self, k: Floats, edge: Floats) -> PriceJet:
        is_put = k < 0
        deviation = np.where(is_put, self.put_deviation, self.call_deviation)
        distance = np.abs(k - edge) / deviation - ndtri(self.probabilities[np.where(is_put, 0, -1)])
        price, density = lognormal_tail(distance, np.where(is_put, -1.0, 1.0), deviation)
        return PriceJet(k + log_ndtr(-distance) + np.log(price), 1 / price, density / price)
