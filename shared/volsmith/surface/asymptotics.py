"""How a surface behaves at far strikes, far expiries and short ones (Fengler 2010, section 5)."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.market.chain import MAX_YEARS
from volsmith.smiles.asymptotics import LEE_BOUND, moment_from_slope
from volsmith.smiles.parametric import strike_grid
from volsmith.smiles.prices import price_jet
from volsmith.smiles.protocol import VarianceSurface

# Rogers and Tehranchi's bound on how fast total variance rises away from the forward.
SKEW_BOUND = 4.0
_FAR_STRIKES = np.array([-100.0, 100.0])
_NEAR_STRIKES = np.linspace(-0.5, 0.5, 21)
_ATM = len(_NEAR_STRIKES) // 2
# The short-expiry limits are taken at this share of the first expiry.
_SHORT = 1e-6
# Anything smaller is rounding.
_NOISE = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Asymptotics:
    """A surface's limits, for the pure stock. `problems` says which of them the theory forbids.

    The arrays have an entry for each fitted expiry. Slopes are the limits of total variance over
    |log-moneyness|. E[S^−q] is finite for q below `put_moment`, and E[S^(1+p)] for p below
    `call_moment`.

    `steepest_skew` is the greatest outward slope of total variance at any expiry. The smile in
    variance per year flattens as T^−`skew_decay`, toward Tehranchi's limit `far_vol`.

    `short_vol` is Roper and Rutkowski's limit of the ATM vol as the expiry shrinks, and
    `short_vol_gap` the most that the surface differs from their limits, as a share of the vol.
    """

    years: Floats
    put_slope: Floats
    call_slope: Floats
    put_moment: Floats
    call_moment: Floats
    steepest_skew: float
    skew_decay: float
    far_vol: float
    short_vol: float
    short_vol_gap: float
    problems: tuple[str, ...]


def asymptotics(surface: VarianceSurface) -> Asymptotics:
    years = surface.expiries
    slopes = np.array([_outward_slopes(surface, _FAR_STRIKES, t) for t in years]).T
    put_moment, call_moment = moment_from_slope(np.clip(slopes, 0, LEE_BOUND))
    steepest = max(_steepest_skew(surface, t) for t in (*years, MAX_YEARS))
    decay, far_vol = _far_expiry(surface)
    vanishes, short_vol, gap = _short_expiry(surface)
    faults = {
        "A wing is steeper than Lee's bound of 2.": slopes.max() > LEE_BOUND + _NOISE,
        "Total variance rises with a slope above 4 somewhere.": steepest > SKEW_BOUND,
        "The smile does not flatten past the last expiry.": not decay > 0.5,
        "Total variance does not vanish as the expiry shrinks.": not vanishes,
    }
    problems = tuple(text for text, found in faults.items() if found)
    put_slope, call_slope = np.maximum(slopes, 0)
    return Asymptotics(
        years, put_slope, call_slope, put_moment, call_moment,
        steepest, decay, far_vol, short_vol, gap, problems,
    )  # fmt: skip


def _variances(surface: VarianceSurface, k: Floats, years: float) -> Floats:
    return surface.total_variance(k, np.full_like(k, years))


def _outward_slopes(surface: VarianceSurface, k: Floats, years: float) -> Floats:
    return np.asarray(surface.jet(k, np.full_like(k, years)).smile.slope * np.sign(k))


def _steepest_skew(surface: VarianceSurface, years: float) -> float:
    deviation = np.sqrt(_variances(surface, np.zeros(1), years)[0])
    return float(_outward_slopes(surface, strike_grid(-10, 10, deviation, 200), years).max())


def _far_expiry(surface: VarianceSurface) -> tuple[float, float]:
    """Theorems 1 to 3, between half the longest expiry allowed and the whole of it."""
    before, last = (_variances(surface, _NEAR_STRIKES, t) / t for t in (MAX_YEARS / 2, MAX_YEARS))
    is_flat = np.ptp(last) <= _NOISE * last.max()
    decay = np.inf if is_flat else np.log2(np.ptp(before) / np.ptp(last))
    # E[min(S, 1)] is 2N(−√w/2), so theorem 3's limit is the final forward vol at the money.
    return float(decay), float(np.sqrt(max(2 * last[_ATM] - before[_ATM], 0)))


def _short_expiry(surface: VarianceSurface) -> tuple[bool, float, float]:
    """Equations 14 and 15."""
    first = surface.expiries[0]
    k, years = _NEAR_STRIKES, first * _SHORT
    jet = surface.jet(k, np.full_like(k, years)).smile
    log_price = price_jet(k, jet).log_price
    away = np.abs(k) / np.sqrt(-2 * log_price)
    limits = np.where(k == 0, np.sqrt(2 * np.pi) * np.exp(log_price), away)
    vanishes = bool((jet.variance < _variances(surface, k, first) / 2).all())
    gap = np.abs(limits / np.sqrt(jet.variance) - 1).max()
    return vanishes, float(limits[_ATM] / np.sqrt(years)), float(gap)
