"""The search for the vol at which an American option has a given price."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats, Ints

LOWEST_VOL = 1e-4
HIGHEST_VOL = 20.0
# Enough to halve the whole range of log vols down to rounding.
MOST_ROUNDS = 60
# Below this ratio of its slope to the European price's, a premium is a mere correction.
SMALL_PREMIUM_SLOPE = 0.25
# One step changes the vol by at most this factor.
LONGEST_STEP = 3.0

# From rows and their vols to American values, European values and European vegas.
Pricer = Callable[[Ints, Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True, slots=True, eq=False)
class Trial:
    """For each option, a vol that was tried and the values there; NaN if there is none."""

    vol: Floats
    american: Floats
    european: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Found:
    """`vol` is NaN where no vol gives the price. `vega` is the American price's slope there."""

    vol: Floats
    vega: Floats
    last: Trial


def search(
    pricer: Pricer,
    price: Floats,
    floor: Floats,
    start: Floats,
    tolerance: float,
    known: Trial | None = None,
) -> Found:
    """Searches from `start`, except where it is NaN, until a step is under `tolerance` of the vol.

    That last step is taken without a check, so the error is far less than the tolerance. `floor`
    is the value at zero vol, and must be below the price. A `known` trial saves a round.
    """
    found, vegas = np.full((2, len(price)), np.nan)
    last = np.full((3, len(price)), np.nan)
    if known is not None:
        last[:] = known.vol, known.american, known.european
    rows = np.flatnonzero(start == start)
    vol = np.clip(start[rows], LOWEST_VOL, HIGHEST_VOL)
    low, high = np.zeros(len(rows)), np.full(len(rows), np.inf)
    for _ in range(MOST_ROUNDS):
        if not rows.size:
            break
        american, european, vega = pricer(rows, vol)
        target, least, before = price[rows], floor[rows], last[:, rows]
        above = american > target
        low, high = np.where(above, low, vol), np.where(above, vol, high)
        with np.errstate(all="ignore"):
            step, slope = _step(Trial(vol, american, european), Trial(*before), vega, target, least)
            proposed = np.clip(vol + step, vol / LONGEST_STEP, vol * LONGEST_STEP)
            halved = np.where(high < np.inf, 0.5 * (low + high), vol * LONGEST_STEP)
        # An exercised option's price says nothing of how far away the root is.
        telling = american - least > 1e-6 * (target - least)
        trusted = telling & (proposed >= low) & (proposed <= high)
        following = np.where(trusted, proposed, halved)
        # Without an earlier trial the slope is the European one, which may be far too steep.
        sloped = (before[0] == before[0]) | (american - european <= 1e-3 * vega * vol)
        done = (trusted & sloped & (np.abs(step) <= tolerance * vol)) | (american == target)
        done |= high - low <= 1e-3 * tolerance * vol
        following = np.where(american == target, vol, following)
        last[:, rows] = np.where(telling, (vol, american, european), before)
        found[rows[done]], vegas[rows[done]] = following[done], slope[done]
        going = ~done & (high > LOWEST_VOL) & (low < HIGHEST_VOL) & (american == american)
        rows, low, high = rows[going], low[going], high[going]
        vol = np.clip(following[going], LOWEST_VOL, HIGHEST_VOL)
    return Found(found, vegas, Trial(*last))


def _step(
    now: Trial, before: Trial, vega: Floats, target: Floats, floor: Floats
) -> tuple[Floats, Floats]:
    """The step in vol and the price's slope.

    Where the premium is a small correction, this is Newton's step on the log of the time value,
    with the exact European vega and a secant for the premium. Elsewhere it is a secant step on the
    root of the time value, which is linear in the vol near the exercise boundary.
    """
    time_value, wanted = now.american - floor, target - floor
    moved = now.european - before.european
    ratio = np.nan_to_num((now.american - before.american) / moved, nan=1.0, posinf=0, neginf=0)
    slope = vega * ratio
    newton = np.log(wanted / time_value) * time_value / slope
    root = np.sqrt(time_value)
    root_slope = (root - np.sqrt(before.american - floor)) / (now.vol - before.vol)
    secant = (np.sqrt(wanted) - root) / root_slope
    small = np.abs(ratio - 1) < SMALL_PREMIUM_SLOPE
    return np.where(small, newton, secant), np.where(small, slope, 2 * np.sqrt(wanted) * root_slope)
