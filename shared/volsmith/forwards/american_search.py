"""The search for the vol at which an American option has a given price."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Ints

LOWEST_VOL = 1e-4
HIGHEST_VOL = 100.0  # A minimum tick minutes from expiry implies thousands of percent.
# Enough to halve the whole range of vols down to rounding.
MOST_ROUNDS = 80
# Below this ratio of its slope to the European price's, a premium is a mere correction.
SMALL_PREMIUM_SLOPE = 0.25
# One step changes the vol by at most this factor.
LONGEST_STEP = 3.0
# A time value under this share of the one sought says nothing of how far away the root is.
UNTELLING = 1e-6

# From rows and their vols to American values, European values and European vegas.
Pricer = Callable[[Ints, Floats], tuple[Floats, Floats, Floats]]


class Trial(NamedTuple):
    """For each option, a vol that was tried and the values there; NaN if there is none."""

    vol: Floats
    american: Floats
    european: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Found:
    """`vol` is NaN where no vol gives the price.

    Where the premium is a mere correction, `ratio` is the American vega over the European.
    Elsewhere it is NaN, and `vega` is the American vega itself.
    """

    vol: Floats
    ratio: Floats
    vega: Floats
    last: Trial


def search(
    pricer: Pricer,
    price: Floats,
    floor: Floats,
    start: Floats,
    last_step: float,
    allowed_miss: Floats,
    known: Trial | None = None,
) -> Found:
    """Searches from `start`, except where it is NaN. `floor` is the value at zero vol.

    The last step is taken with no check. It is under `last_step` as a share of the vol, and is
    expected to miss the price by less than `allowed_miss`. A `known` trial saves a round.
    """
    found = np.full((3, len(price)), np.nan)
    last = np.full((3, len(price)), np.nan) if known is None else np.array(known)
    rows = np.flatnonzero(start == start)
    vol, low, high = start[rows], np.zeros(len(rows)), np.full(len(rows), np.inf)
    stride = high
    for _ in range(MOST_ROUNDS):
        if not rows.size:
            break
        vol = _within(vol, LOWEST_VOL, HIGHEST_VOL)
        american, european, vega = pricer(rows, vol)
        now, before = Trial(vol, american, european), last[:, rows]
        target, least = price[rows], floor[rows]
        above = american > target
        low, high = np.where(above, low, vol), np.where(above, vol, high)
        with np.errstate(all="ignore"):
            step, ratio, slope, miss = _step(now, Trial(*before), vega, target, least)
        proposed = _within(vol + step, vol / LONGEST_STEP, vol * LONGEST_STEP)
        telling = american - least > UNTELLING * (target - least)
        # Inside a bracket, steps that do not shrink give way to halving.
        shrinking = (high == np.inf) | (low == 0) | (np.abs(step) <= 0.5 * stride)
        trusted = telling & shrinking & (proposed >= low) & (proposed <= high)
        following = np.where(trusted, proposed, np.minimum(0.5 * (low + high), vol * LONGEST_STEP))
        done = trusted & (np.abs(step) <= last_step * vol) & (miss <= allowed_miss[rows])
        done |= high - low <= 1e-3 * last_step * vol
        last[:, rows] = np.where(telling, now, before)
        found[:, rows] = np.where(done, (following, ratio, slope), np.nan)
        going = ~done & (high > LOWEST_VOL) & (low < HIGHEST_VOL) & (american == american)
        stride = np.abs(following - vol)[going]
        rows, vol, low, high = rows[going], following[going], low[going], high[going]
    return Found(found[0], found[1], found[2], Trial(*last))


def _within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, low), high)


def _step(
    now: Trial, before: Trial, vega: Floats, target: Floats, floor: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The step in vol, the `ratio` and `vega` of `Found`, and how far the step may miss in price.

    Where the premium is a mere correction, this is Newton's step on the log of the time value,
    with the exact European vega and a secant for the premium. Elsewhere it is a secant step on the
    root of the time value, which is linear in the vol near the exercise boundary.
    """
    time_value, wanted = now.american - floor, target - floor
    first = before.vol != before.vol
    premium = now.american - now.european
    # Well out of the money, where the price is most elastic, the premium is a fixed share of it.
    elastic = _within(vega * now.vol / now.european - 1, 0, 1)
    guessed = 1 + np.fmin(elastic * premium / now.european, 0.9 * SMALL_PREMIUM_SLOPE)
    secant = (now.american - before.american) / (now.european - before.european)
    ratio = np.where(first, guessed, secant)
    small = np.abs(ratio - 1) < SMALL_PREMIUM_SLOPE
    newton = np.log(wanted / time_value) * time_value / (vega * ratio)
    root, wanted_root, moved = np.sqrt(time_value), np.sqrt(wanted), now.vol - before.vol
    root_slope = (root - np.sqrt(before.american - floor)) / moved
    step = np.where(
        now.american == target, 0, np.where(small, newton, (wanted_root - root) / root_slope)
    )
    # The slope is out by about the share of the vol over which it was taken, or, with no secant
    # yet, by the size of the premium.
    stale = np.abs(moved) * np.where(small, np.abs(ratio - 1), 1.0)
    stale = np.where(first, premium / vega, stale)
    # Near the boundary that share is of the distance to the vol at which the option is exercised.
    scale = np.where(small, now.vol, np.minimum(now.vol, np.abs(wanted_root / root_slope)))
    miss = np.abs(target - now.american) * (np.abs(step) + stale) / scale
    return step, np.where(small, ratio, np.nan), 2 * wanted_root * root_slope, miss
