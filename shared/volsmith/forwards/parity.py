"""Each expiry's forward from its pairs, by either paper's rule."""

from dataclasses import dataclass, fields

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.forwards.pairs import Pairs
from volsmith.forwards.settings import ForwardSettings

# Pairs trusted less than this set no bounds.
TRUSTED = 0.5
# The bounds are at least this many errors from the forward, even where spreads contradict.
LEAST_REACH = 3.0
# One market maker's mids lean the same way, so this share of Fomytskyi's error never averages out.
SHARED_ERROR = 0.25
# Bloomberg's two strikes have error bars of at most this many times their expiry's least.
ADMISSIBLE_ERROR = 25.0
# Weights beyond this normalized strike stop falling, so that far pairs serve where no others do.
FARTHEST_WEIGHTED = 5.0


@dataclass(frozen=True, slots=True, eq=False)
class Measured:
    """What each expiry's own quotes say of its forward, or NaN.

    `error` is a standard error. `spread_error` is Fomytskyi's, which doesn't shrink to nothing.
    """

    forward: Floats
    error: Floats
    spread_error: Floats
    bid: Floats
    ask: Floats

    @classmethod
    def around(cls, forward: Floats, error: Floats) -> "Measured":
        reach = LEAST_REACH * error
        return cls(forward, error, error, forward - reach, forward + reach)

    @property
    def known(self) -> Bools:
        return np.asarray(self.forward > 0)

    def filled_from(self, other: "Measured") -> "Measured":
        columns = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Measured(*(np.where(self.known, own, others) for own, others in columns))


def averaged_forwards(
    pairs: Pairs, strikes: Floats, discount: Floats, scatter: float, settings: ForwardSettings
) -> Measured:
    """Fomytskyi's section 4.2, after outliers lose their weight. `strikes` are normalized.

    He averages borrow rates. To first order those are the forwards, scaled by F·T.
    """
    expiries, index = pairs.expiries, pairs.expiries.index
    forwards, error = pairs.forwards(discount), pairs.error / discount[index]
    levels = expiries.levels(forwards, error, scatter)
    width = np.minimum(np.abs(strikes) / settings.strike_width, FARTHEST_WEIGHTED)
    weight, variance = levels.trust * np.exp(-(width**2) / 2), error**2
    effective = expiries.sum(weight / variance) / expiries.max(weight / variance)
    mean_variance = np.zeros(expiries.count)
    for _ in range(2):
        blended = variance + settings.error_blending * mean_variance[index]
        share = weight / blended
        forward = expiries.mean(forwards, share)
        squares = variance / effective[index] + (forwards - forward[index]) ** 2
        mean_variance = expiries.mean(squares, share / blended)
    standard = (
        levels.scatter
        * np.sqrt(expiries.sum(share**2 * variance))
        / _nan_if_zero(expiries.sum(share))
    )
    standard = np.hypot(standard, SHARED_ERROR * np.sqrt(mean_variance))
    is_trusted = (levels.trust > TRUSTED) & (width < FARTHEST_WEIGHTED / 2)
    return _bounded(pairs.select(is_trusted), discount, forward, standard, np.sqrt(mean_variance))


def two_strike_forwards(pairs: Pairs, guess: Floats, discount: Floats, scatter: float) -> Measured:
    """Bloomberg's section 3: the mean over the strikes either side of the forward."""
    # A call that is as good as exercised has a huge error bar, and is not admissible.
    least = pairs.expiries.min(pairs.error)[pairs.expiries.index]
    pairs = pairs.select(pairs.error <= ADMISSIBLE_ERROR * least)
    expiries, forward = pairs.expiries, guess
    # The candidate may fall outside its two strikes, which are then chosen again.
    for _ in range(3):
        gap = pairs.strike - forward[expiries.index]
        below = expiries.max(np.where(gap <= 0, gap, -np.inf))[expiries.index]
        above = expiries.min(np.where(gap > 0, gap, np.inf))[expiries.index]
        chosen = pairs.select((gap == below) | (gap == above))
        forward = chosen.expiries.mean(chosen.forwards(discount), np.ones(len(chosen)))
    count = _nan_if_zero(chosen.expiries.sizes.astype(np.float64))
    spread_error = np.sqrt(chosen.expiries.sum(chosen.error**2)) / count / discount
    misses = chosen.forwards(discount) - forward[chosen.expiries.index]
    error = np.hypot(scatter * spread_error, np.sqrt(chosen.expiries.sum(misses**2)) / count)
    reach = chosen.expiries.sum(chosen.reach) / count / discount
    forward = np.where(forward > 0, forward, np.nan)
    return Measured(forward, error, spread_error, forward - reach, forward + reach)


def _bounded(
    pairs: Pairs, discount: Floats, forward: Floats, error: Floats, spread_error: Floats
) -> Measured:
    forwards, reach = pairs.forwards(discount), pairs.reach / discount[pairs.expiries.index]
    forward = np.where(forward > 0, forward, np.nan)
    bid = np.fmin(pairs.expiries.max(forwards - reach), forward - LEAST_REACH * error)
    ask = np.fmax(pairs.expiries.min(forwards + reach), forward + LEAST_REACH * error)
    return Measured(forward, error, spread_error, bid, ask)


def _nan_if_zero(values: Floats) -> Floats:
    return np.where(values != 0, values, np.nan)
