"""The term structure of forwards, read as a spot, steps for dividends and a smooth borrow.

The logarithm of the discounted forward starts at that of the spot, falls by a step at each
dividend and otherwise drifts at a rate that wanders. All of it is taken as Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.forwards.groups import MAD_TO_DEVIATION
from volsmith.forwards.term_structure import Evidence, drifting_rate

# Expiries further apart than this can't tell a quarterly dividend from a yield.
RESOLVED_YEARS = 66 / 365
# The usual size of a borrow rate, and how much larger it is allowed to be than the rate seen.
BORROW_ERROR = 0.007
BORROW_MARGIN = 1.5
# Carry that comes in small lumps, per root year: an index's, and a stock's with a schedule or not.
INDEX_LUMPS, SCHEDULED_LUMPS, UNSCHEDULED_LUMPS = 0.003, 0.0005, 0.002
# The same for the dividends that may hide between expiries too far apart to show them.
HIDDEN_LUMPS = 0.015
# One expiry's forward may sit this far from the rest: settlement lags add days of interest.
OWN_ERROR = 7e-5
# A smaller step, as a share of the spot, is not taken for a dividend.
LEAST_STEP = 4e-4
# A stated spot stands if it is within this many errors of the one that the options imply.
SPOT_DEVIATIONS = 3.0
# Smoothing moves a forward by at most this many of its own errors.
GREATEST_SMOOTHING = 1.5
OUTLIER_DEVIATIONS = 4.0


@dataclass(frozen=True, slots=True, eq=False)
class Levels:
    """Logarithms of discounted forwards at `years`, with the expected dividends put back.

    `value` is NaN where an expiry gave none.
    """

    years: Floats
    value: Floats
    error: Floats


@dataclass(frozen=True, slots=True)
class Step:
    """A fall in the level by `size`, between the times `start` and `end`."""

    start: float
    end: float
    size: float


@dataclass(frozen=True, slots=True, eq=False)
class Smoothed:
    """The levels again, with none missing, and how much each dividend was corrected."""

    spot: float
    is_stated: bool
    value: Floats
    error: Floats
    correction: Floats
    correction_error: Floats


def find_steps(levels: Levels, stated: float | None, significance: float) -> list[Step]:
    """The steps between expiries, plainest first, each judged with those before it allowed for.

    A lone expiry out of line is an outlier, and the gap from the `stated` level of the spot to the
    first expiry may be a stale spot: neither is returned.
    """
    known = ~np.isnan(levels.value)
    t, value, error = levels.years[known], levels.value[known], levels.error[known]
    if stated is not None:
        t, value, error = np.append(0.0, t), np.append(stated, value), np.append(OWN_ERROR, error)
    gaps = np.diff(t)
    is_resolved = gaps <= RESOLVED_YEARS
    if len(t) < 3 or not is_resolved.any():
        return []
    first = int(stated is not None)
    lumps = np.where(is_resolved, SCHEDULED_LUMPS, HIDDEN_LUMPS)
    borrow = _borrow_scale(t[first:], value[first:], error[first:])
    covariance = _covariance(t, np.append(0.0, lumps**2 * gaps), borrow, first, error[first])
    value = value - value[first]
    alone = np.eye(len(t))
    evidence = Evidence(covariance, value, error)
    amounts, errors = evidence.surprises(alone)
    # Where expiries were quoted at different moments, their own errors understate the noise.
    roughness = MAD_TO_DEVIATION * np.median(np.abs(amounts / errors)) if len(t) > 7 else 1.0
    if roughness > 1.25:
        evidence = Evidence(covariance, value, roughness * np.hypot(error, OWN_ERROR))

    intervals = np.flatnonzero(is_resolved)
    shapes = np.hstack((-np.tri(len(t))[:, intervals + 1], alone))
    is_step = np.arange(shapes.shape[1]) < len(intervals)
    chosen: dict[int, float] = {}
    for _ in range(len(t)):
        amounts, errors = evidence.surprises(shapes)
        scores = np.where(is_step, amounts * (amounts > LEAST_STEP), np.abs(amounts)) / errors
        # A step at either end looks just like an outlier. The last is a step; the first may not be.
        scores[~is_step] *= 0.999 * significance / OUTLIER_DEVIATIONS
        scores[list(chosen)] = 0
        best = int(np.argmax(scores))
        if scores[best] < significance:
            break
        chosen[best] = amounts[best]
        evidence.allow(shapes[:, best], 10 * abs(amounts[best]))
    steps = {intervals[i]: size for i, size in chosen.items() if is_step[i]}
    return [Step(t[i], t[i + 1], size) for i, size in sorted(steps.items()) if t[i] > 0]


def smooth_levels(
    levels: Levels,
    stated: float | None,
    trust_stated: bool,
    lumps: float,
    hidden_after: float,
    effects: Floats,
    doubts: Floats,
) -> Smoothed:
    """The best estimate of every level, the spot's included.

    `effects` is the change in each expiry's level for one more unit of each dividend, and `doubts`
    is the dividends' covariance. Dividends may hide between far-apart expiries after `hidden_after`.
    """
    t = np.append(0.0, levels.years)
    value, error = np.append(np.nan, levels.value), np.append(0.0, levels.error)
    known = np.flatnonzero(~np.isnan(value))
    anchor, origin = known[0], value[known[0]]
    variances = (
        np.diff(t, prepend=0.0)
        * np.where(_is_hidden(t, known, hidden_after), HIDDEN_LUMPS, lumps) ** 2
    )
    borrow = _borrow_scale(t[known], value[known], error[known])
    covariance = _covariance(t, variances, borrow, anchor, error[anchor])
    effects = np.vstack((np.zeros(len(doubts)), effects))
    with_dividends = doubts @ (effects - effects[anchor]).T
    covariance += (effects - effects[anchor]) @ with_dividends
    value = value - origin

    evidence = _without_outliers(covariance, value, error, known)
    mean, deviation = evidence.estimate(covariance[:, known], np.diag(covariance))
    is_stated = stated is not None and (
        trust_stated or abs(stated - origin - mean[0]) <= SPOT_DEVIATIONS * deviation[0]
    )
    if stated is not None and is_stated:
        value[0], known = stated - origin, np.append(0, known)
        evidence = _without_outliers(covariance, value, error, known)
        mean, deviation = evidence.estimate(covariance[:, known], np.diag(covariance))
    correction, correction_error = evidence.estimate(with_dividends[:, known], np.diag(doubts))
    # An expiry's quotes agree with its own parity, whatever its neighbours say.
    room = GREATEST_SMOOTHING * error[known]
    mean[known] = np.clip(mean[known], value[known] - room, value[known] + room)
    deviation[known] = np.clip(deviation[known], error[known] / 3, error[known])
    mean += origin
    return Smoothed(mean[0], is_stated, mean[1:], deviation[1:], correction, correction_error)


def _is_hidden(t: Floats, known: Ints, after: float) -> Bools:
    """Whether the stretch that ends at each of `t` lies in a long gap between known levels."""
    ends = np.concatenate(([0.0], t[known], [np.inf]))
    gap = np.searchsorted(ends[1:], t)
    return np.asarray((np.diff(ends)[gap] > RESOLVED_YEARS) & (t > after))


def _borrow_scale(t: Floats, value: Floats, error: Floats) -> float:
    """How large the borrow may be: a hard-to-borrow name shows it in most of its intervals."""
    if len(t) < 2:
        return 3 * BORROW_ERROR
    rates, noise = -np.diff(value) / np.diff(t), np.hypot(error[1:], error[:-1]) / np.diff(t)
    order = np.argsort(rates)
    weights = np.cumsum(1 / (noise[order] + BORROW_ERROR))
    typical = abs(rates[order][np.searchsorted(weights, weights[-1] / 2)])
    overall = abs(value[-1] - value[0]) / (t[-1] - t[0])
    return float(np.hypot(BORROW_ERROR, BORROW_MARGIN * min(typical, 2 * overall)))


def _covariance(t: Floats, lumps: Floats, borrow: float, anchor: int, error: float) -> Floats:
    """Of the levels less the `anchor`'s, which keeps the numbers small and the spot free."""
    total = np.cumsum(lumps)
    free = drifting_rate(t, borrow, borrow) + np.minimum.outer(total, total)
    free += OWN_ERROR**2 * np.eye(len(t))
    anchored = free - free[anchor] - free[anchor][:, None] + free[anchor, anchor]
    return np.asarray(anchored + (30 * error) ** 2)


def _without_outliers(covariance: Floats, value: Floats, error: Floats, known: Ints) -> Evidence:
    evidence = Evidence(covariance[known][:, known], value[known], error[known])
    evidence.discount_outliers(np.flatnonzero(known > 0), OUTLIER_DEVIATIONS)
    return evidence
