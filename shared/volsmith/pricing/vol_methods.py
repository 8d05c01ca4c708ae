"""The classical ways to imply a vol (Fengler 2010, section 6), beside the default one.

Each method sees a sound quote on a forward of one, and gives vol·√years or NaN.
"""

from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

import numpy as np

from volsmith.arrays import Bools, Codes, Floats
from volsmith.errors import InputError
from volsmith.kernels.black import VolStatus, black_price, black_vega, black_vol

VolMethod: TypeAlias = Literal[
    "householder",
    "newton",
    "regula-falsi",
    "brenner-subrahmanyam",
    "li",
    "corrado-miller",
    "bharadia",
]

# Li's own threshold between his formulas for near and far from the money.
LI_THRESHOLD = 1.4
# Relative, because an absolute tolerance would accept any vol for a small price.
PRICE_TOLERANCE = 1e-12
# In the far wing a step gains a factor of about two in price, and a double spans 2^1000.
MAX_ITERATIONS = 2_000

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def imply(
    method: VolMethod, price: Floats, forward: Floats, strike: Floats, years: Floats, is_call: Bools
) -> tuple[Floats, Codes]:
    """Vols and statuses of one-dimensional arrays."""
    if method not in get_args(VolMethod):
        choices = ", ".join(get_args(VolMethod))
        raise InputError(f"method must be one of {choices}, not {method!r}.", "method")
    vol, status = black_vol(price, forward, strike, years, is_call)
    if method == "householder":
        return vol, status
    rows = vol > 0
    price, forward, strike = price[rows], forward[rows], strike[rows]
    intrinsic = np.maximum(np.where(is_call[rows], forward - strike, strike - forward), 0.0)
    with np.errstate(all="ignore"):
        deviation = _METHODS[method]((price - intrinsic) / forward, strike / forward)
    solved = (deviation > 0) & (deviation < np.inf)
    vol[rows] = np.where(solved, deviation / np.sqrt(years[rows]), np.nan)
    status[rows] = np.where(solved, VolStatus.OK, VolStatus.NO_SOLUTION)
    return vol, status


def _call(time_value: Floats, strike: Floats) -> Floats:
    return time_value + np.maximum(1 - strike, 0.0)


def _half_straddle(time_value: Floats, strike: Floats) -> Floats:
    return time_value + np.abs(1 - strike) / 2


def _brenner_subrahmanyam(time_value: Floats, strike: Floats) -> Floats:
    return np.asarray(_ROOT_TWO_PI * _call(time_value, strike))


def _bharadia(time_value: Floats, strike: Floats) -> Floats:
    return np.asarray(2 * _ROOT_TWO_PI * _half_straddle(time_value, strike) / (1 + strike))


def _corrado_miller(time_value: Floats, strike: Floats) -> Floats:
    half = _half_straddle(time_value, strike)
    root = np.sqrt(half**2 - (1 - strike) ** 2 / np.pi)
    return np.asarray(_ROOT_TWO_PI * (half + root) / (1 + strike))


def _li(time_value: Floats, strike: Floats) -> Floats:
    alpha = _bharadia(time_value, strike)
    z = np.cos(np.arccos(3 * alpha / np.sqrt(32)) / 3)
    near = 2 * np.sqrt(2) * z - np.sqrt(8 * z**2 - 6 * alpha / (np.sqrt(2) * z))
    far = (alpha + np.sqrt(alpha**2 - 4 * (strike - 1) ** 2 / (1 + strike))) / 2
    return np.where(np.abs(strike - 1) <= LI_THRESHOLD * _call(time_value, strike) ** 2, near, far)


def _miss(deviation: Floats, time_value: Floats, strike: Floats) -> Floats:
    return black_price(1.0, strike, 1.0, deviation, strike >= 1) - time_value


def _newton(time_value: Floats, strike: Floats) -> Floats:
    """From Manaster and Koehler's start, the point of inflection, steps never overshoot."""
    deviation: Floats = np.sqrt(2 * np.abs(np.log(strike)))
    rows = np.arange(len(strike))
    for _ in range(MAX_ITERATIONS):
        miss = _miss(deviation[rows], time_value[rows], strike[rows])
        unsolved = np.abs(miss) > PRICE_TOLERANCE * time_value[rows]
        rows = rows[unsolved]
        if not rows.size:
            break
        deviation[rows] -= miss[unsolved] / black_vega(1.0, strike[rows], 1.0, deviation[rows])
    deviation[rows] = np.nan
    return deviation


def _regula_falsi(time_value: Floats, strike: Floats) -> Floats:
    """With the Illinois rule, without which one end of the bracket sticks in the wings."""
    latest = np.sqrt(2 * np.abs(np.log(strike))) + 1
    while (short := _miss(latest, time_value, strike) < -PRICE_TOLERANCE * time_value).any():
        latest[short] *= 2
    deviation = np.full_like(strike, np.nan)
    rows = np.arange(len(strike))
    other, other_miss, miss = np.zeros_like(strike), -time_value, _miss(latest, time_value, strike)
    for _ in range(MAX_ITERATIONS):
        solved = np.abs(miss) <= PRICE_TOLERANCE * time_value[rows]
        deviation[rows[solved]] = latest[solved]
        rows, latest, miss = rows[~solved], latest[~solved], miss[~solved]
        other, other_miss = other[~solved], other_miss[~solved]
        if not rows.size:
            break
        trial = (other * miss - latest * other_miss) / (miss - other_miss)
        trial_miss = _miss(trial, time_value[rows], strike[rows])
        crossed = (trial_miss > 0) != (miss > 0)
        other = np.where(crossed, latest, other)
        other_miss = np.where(crossed, miss, other_miss / 2)
        latest, miss = trial, trial_miss
    return deviation


_METHODS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "newton": _newton,
    "regula-falsi": _regula_falsi,
    "brenner-subrahmanyam": _brenner_subrahmanyam,
    "li": _li,
    "corrado-miller": _corrado_miller,
    "bharadia": _bharadia,
}
