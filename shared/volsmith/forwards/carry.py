"""The term structure of forwards, read as a spot, steps for dividends and a smooth borrow.

The logarithm of the discounted forward starts at that of the spot, falls by a step at each
dividend and otherwise drifts at a rate that wanders. All of it is taken as Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.forwards.groups import MAD_TO_DEVIATION
from volsmith.forwards.term_structure import Evidence, drifting_rate, likely_share

# Expiries further apart than this can't tell a quarterly dividend from a yield.
RESOLVED_YEARS = 66 / 365
# The usual size of a borrow rate, and how much larger it is allowed to be than the rate seen.
BORROW_ERROR = 0.007
BORROW_MARGIN = 1.5
# Dividends may fill half the intervals, so the borrow beneath them shows in the lower rates.
BASE_QUANTILE = 0.3
# In a year the borrow wanders by this share of that size.
BORROW_DRIFT = 0.6
# Carry that comes in small lumps, per root year: an index's, and a stock's with a schedule or not.
INDEX_LUMPS, SCHEDULED_LUMPS, UNSCHEDULED_LUMPS = 0.003, 0.0005, 0.002
# The same for the dividends that may hide between expiries too far apart to show them.
HIDDEN_LUMPS = 0.015
# One expiry's forward may sit this far from the rest: settlement lags add days of interest.
OWN_ERROR = 1.2e-4
# A smaller step, as a share of the spot, is not taken for a dividend.
LEAST_STEP = 4e-4
# A stated spot stands if it is within this many errors of the one that the options imply.
SPOT_DEVIATIONS = 3.0
# Smoothing moves a forward by at most this many of its own errors.
GREATEST_SMOOTHING = 2.5
OUTLIER_DEVIATIONS = 4.0
# Levels extrapolated from junk are kept this close to the first, so that they stay numbers.
GREATEST_RANGE = 30.0
# An outlier among American expiries is replaced, if it is out by more than this share.
OVERRULED = 0.005
# Levels that miss their neighbours by more than this, in errors, have their errors scaled up.
ROUGH, GREATEST_ROUGHNESS, ENOUGH_TO_JUDGE = 1.5, 10.0, 10
STEP_FAVOUR = 1.4
# Not even monthly dividends come closer together than this.
LEAST_SPACING = 22 / 365
# A step in season, give or take these years, needs this share of the usual significance.
SEASON_YEARS, IN_SEASON = 4 / 365, 0.6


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
class Doubts:
    """The covariance of the dividends' amounts, in two parts. Forecasts may prove to be exact."""

    found: Floats
    forecast: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Smoothed:
    """The levels again, with none missing, and how much each dividend was corrected."""

    spot: float
    is_stated: bool
    value: Floats
    error: Floats
    is_overruled: Bools
    correction: Floats
    correction_error: Floats


def find_steps(
    levels: Levels, stated: float | None, significance: float, hints: Sequence[Step]
) -> list[Step]:
    """The steps between expiries, plainest first, each judged with those before it allowed for.

    A lone expiry out of line is an outlier, and the gap from the `stated` level of the spot to the
    first expiry may be a stale spot: neither is returned. A step that is whole quarters from
    another, or from one of `hints`, needs less evidence.
    """
    known = ~np.isnan(levels.value)
    t, value, error = levels.years[known], levels.value[known], levels.error[known]
    if stated is not None:
        t, value, error = np.append(0.0, t), np.append(stated, value), np.append(OWN_ERROR, error)
    gaps = np.diff(t)
    is_resolved = gaps <= RESOLVED_YEARS
    if len(t) < 3 or not is_resolved[t[:-1] > 0].any():
        return []
    first = int(stated is not None)
    borrow = _borrow_scale(t[first:], value[first:], error[first:], RESOLVED_YEARS, BASE_QUANTILE)
    gaps = np.append(0.0, gaps)
    hidden = HIDDEN_LUMPS**2 * gaps * (gaps > RESOLVED_YEARS)
    covariance = _steady(t, borrow, hidden, first, error[first])
    covariance += _rough(t, borrow, SCHEDULED_LUMPS**2 * gaps, first)
    value = value - value[first]
    ends = 1 + np.flatnonzero(is_resolved)
    steps, roughness = _plainest(Evidence(covariance, value, error), t, ends, significance, hints)
    # Where expiries were quoted at different moments, their own errors understate the noise.
    if steps and roughness > ROUGH and len(t) > ENOUGH_TO_JUDGE:
        evidence = Evidence(covariance, value, roughness * np.hypot(error, OWN_ERROR))
        steps, _ = _plainest(evidence, t, ends, significance, hints)
    return sorted(steps, key=lambda step: step.end)


def _plainest(
    evidence: Evidence, t: Floats, ends: Ints, significance: float, hints: Sequence[Step]
) -> tuple[list[Step], float]:
    """The steps into those of `t` that `ends` indexes, and the misfit left, in errors."""
    shapes = np.hstack((-np.tri(len(t))[:, ends], np.eye(len(t))))
    count, start, end = len(ends), t[ends - 1], t[ends]
    needed = np.append(np.full(count, significance), np.full(len(t), OUTLIER_DEVIATIONS))
    # The expiry between two dividends looks like an outlier until one of them is allowed for.
    favour = np.append(np.full(count, STEP_FAVOUR), np.ones(len(t)))
    is_free = np.ones(len(needed), np.bool_)
    steps: list[Step] = []
    while True:
        amounts, errors = evidence.surprises(shapes)
        scores = np.abs(amounts) / errors * is_free
        scores[:count] *= amounts[:count] > LEAST_STEP
        bars = needed.copy()
        for hint in (*hints, *steps):
            is_due = _is_in_season(start, end, hint) & (amounts[:count] > hint.size / 3)
            bars[:count][is_due] = IN_SEASON * significance
        best = int(np.argmax(favour * scores * (scores >= bars)))
        if not scores[best] >= bars[best]:
            break
        is_free[best] = False
        evidence.allow(shapes[:, best], 10 * abs(amounts[best]))
        if best < count and start[best] > 0:
            steps.append(Step(start[best], end[best], amounts[best]))
            # The next interval may hold no more than what exercised calls hid of this step.
            is_free[:count] &= np.abs(start + end - start[best] - end[best]) / 2 > LEAST_SPACING
            is_free[:count] &= (np.abs(ends - ends[best]) > 1) | (
                amounts[:count] > amounts[best] / 2
            )
    misfits = np.sort(np.where(is_free, scores, np.inf)[count:])
    return steps, min(MAD_TO_DEVIATION * float(misfits[len(t) // 2]), GREATEST_ROUGHNESS)


def _is_in_season(start: Floats, end: Floats, hint: Step) -> Bools:
    """Whether each interval is the hint's own, or overlaps it when moved by whole quarters."""
    apart = (start + end - hint.start - hint.end) / 2
    quarters = np.rint(4 * apart)
    room = (end - start + hint.end - hint.start) / 2 + np.where(quarters, SEASON_YEARS, -1e-6)
    return np.asarray(np.abs(apart - quarters / 4) < room)


def smooth_levels(
    levels: Levels,
    stated: float | None,
    trust_stated: bool,
    lumps: float,
    hidden_after: float,
    effects: Floats,
    doubts: Doubts,
    may_overrule: bool,
) -> Smoothed:
    """The best estimate of every level, the spot's included.

    `effects` is the change in each expiry's level for one more unit of each dividend.
    Dividends may hide between far-apart expiries after `hidden_after`.
    """
    t = np.append(0.0, levels.years)
    value, error = np.append(np.nan, levels.value), np.append(0.0, levels.error)
    known = np.flatnonzero(~np.isnan(value))
    anchor, origin = known[0], value[known[0]]
    is_hidden, gaps = _is_hidden(t, known, hidden_after), np.diff(t, prepend=0.0)
    borrow = _borrow_scale(t[known], value[known], error[known])
    effects = np.vstack((np.zeros(effects.shape[1]), effects))
    effects = effects - effects[anchor]
    value = value - origin
    steady = _steady(t, borrow, HIDDEN_LUMPS**2 * gaps * is_hidden, anchor, error[anchor])
    steady += effects @ doubts.found @ effects.T
    rough = _rough(t, borrow, lumps**2 * gaps, anchor) + effects @ doubts.forecast @ effects.T
    among = np.ix_(known, known)
    share = likely_share(steady[among], rough[among], value[known], error[known])
    covariance, amounts = steady + share * rough, doubts.found + share * doubts.forecast

    evidence = _without_outliers(covariance, value, error, known)
    mean, deviation = evidence.estimate(covariance[:, known], np.diag(covariance))
    is_stated = stated is not None and (
        trust_stated or abs(stated - origin - mean[0]) <= SPOT_DEVIATIONS * deviation[0]
    )
    if stated is not None and is_stated:
        value[0], known = stated - origin, np.append(0, known)
        evidence = _without_outliers(covariance, value, error, known)
        mean, deviation = evidence.estimate(covariance[:, known], np.diag(covariance))
    correction, correction_error = evidence.estimate(amounts @ effects[known].T, np.diag(amounts))
    # An expiry's quotes agree with its own parity, whatever its neighbours say. But a sharp kink
    # in the forwards would give every later American option a false reason to be exercised.
    miss = np.abs(mean - value)
    is_overruled = may_overrule & (miss > np.maximum(OVERRULED, OUTLIER_DEVIATIONS * error))
    is_overruled[known[-1]] = False
    kept = known[~is_overruled[known]]
    room = GREATEST_SMOOTHING * error[kept]
    mean[kept] = np.clip(mean[kept], value[kept] - room, value[kept] + room)
    deviation = np.maximum(
        deviation, np.sqrt(share) * OWN_ERROR * ~np.isin(np.arange(len(t)), kept)
    )
    deviation[kept] = np.clip(deviation[kept], error[kept] / 2, error[kept])
    mean = origin + np.clip(mean, -GREATEST_RANGE, GREATEST_RANGE)
    return Smoothed(
        mean[0], is_stated, mean[1:], deviation[1:], is_overruled[1:], correction, correction_error
    )


def _is_hidden(t: Floats, known: Ints, after: float) -> Bools:
    """Whether the stretch that ends at each of `t` lies in a long gap between known levels."""
    ends = np.concatenate(([0.0], t[known], [np.inf]))
    gap = np.searchsorted(ends[1:], t)
    return np.asarray((np.diff(ends)[gap] > RESOLVED_YEARS) & (t > after))


def _borrow_scale(
    t: Floats, value: Floats, error: Floats, longest: float = np.inf, quantile: float = 0.5
) -> float:
    """How large the borrow may be: a hard-to-borrow name shows it in most of its intervals."""
    gaps = np.diff(t)
    if not len(gaps):
        return 3 * BORROW_ERROR
    rates, noise = -np.diff(value) / gaps, np.hypot(error[1:], error[:-1]) / gaps
    order = np.argsort(rates)
    weights = np.cumsum(((gaps <= longest) / (noise + BORROW_ERROR))[order])
    typical = abs(rates[order][np.searchsorted(weights, quantile * weights[-1])])
    overall = abs(value[-1] - value[0]) / (t[-1] - t[0])
    return float(np.hypot(BORROW_ERROR, BORROW_MARGIN * min(typical, 2 * overall)))


def _steady(t: Floats, borrow: float, hidden: Floats, anchor: int, error: float) -> Floats:
    """The covariance that comes of an unknown spot, a constant borrow and hidden dividends."""
    total = np.cumsum(hidden)
    free = borrow**2 * np.outer(t, t) + np.minimum.outer(total, total)
    return np.asarray(_anchored(free, anchor) + (30 * np.hypot(error, OWN_ERROR)) ** 2)


def _rough(t: Floats, borrow: float, lumps: Floats, anchor: int) -> Floats:
    """The covariance that comes of a wandering borrow, small lumps and each expiry's own terms."""
    total = np.cumsum(lumps)
    free = drifting_rate(t, 0.0, BORROW_DRIFT * borrow) + np.minimum.outer(total, total)
    return _anchored(free, anchor) + OWN_ERROR**2 * np.eye(len(t))


def _anchored(covariance: Floats, anchor: int) -> Floats:
    """Of the levels less the `anchor`'s, which keeps the numbers small."""
    row = covariance[anchor]
    return np.asarray(covariance - row - row[:, None] + row[anchor])


def _without_outliers(covariance: Floats, value: Floats, error: Floats, known: Ints) -> Evidence:
    evidence = Evidence(covariance[known][:, known], value[known], error[known])
    evidence.discount_outliers(np.flatnonzero(known > 0), OUTLIER_DEVIATIONS)
    return evidence
