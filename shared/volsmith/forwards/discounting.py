"""The rate curve: from the slopes of the parity lines, and given rates where those are weak."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards.groups import Groups
from volsmith.forwards.results import RateSource
from volsmith.forwards.term_structure import Evidence, drifting_rate
from volsmith.market.chain import Chain
from volsmith.market.rates import MAX_RATE, RateCurve

# The options' rate is within about this of a given curve, as box spreads are of Treasuries.
GIVEN_RATE_ERROR = 0.003
ASSUMED_RATE_ERROR = 0.025
# How far the forward rate wanders along a year of the curve.
RATE_DRIFT = 0.01
# How far one expiry's rate may sit from its neighbours', and its settlement lag from theirs.
OWN_RATE_ERROR = 0.0003
OWN_DISCOUNT_ERROR = 3e-5
# Flat-vol early exercise is only a model, so an American slope gives the rate no better than this.
AMERICAN_RATE_ERROR = 0.0025
# Mids in the money lean by a share of spreads that widen with the distance, which tilts the line.
AMERICAN_DISCOUNT_ERROR = 7e-4
# Parity overrules a given curve, or an expiry's neighbours overrule it, at this many errors.
SIGNIFICANT = 3.0
# Forwards stray from a steady growth by this share, and no faster growth is put down to the rate.
GROWTH_NOISE, GREATEST_GROWTH = 1e-4, 0.08
# The lowest that rates have been, on the exchanges where they have been below zero.
NEGATIVE_RATES = {"XETR": -0.01, "XPAR": -0.01, "XSWX": -0.012, "XJPX": -0.004}
# A robust slope varies this much more than its fit suggests, as measured on simulated chains.
SLOPE_MARGIN = 1.5
# A slope with a larger error than this says nothing.
USELESS_SLOPE_ERROR = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class Discounting:
    """`discount` and `error` are at each expiry."""

    rates: RateCurve
    discount: Floats
    error: Floats
    source: RateSource


def prior_discounting(years: Floats, given: RateCurve | None, assumed: float) -> Discounting:
    rates = given or RateCurve.flat(assumed)
    discount = rates.discount(years)
    error = discount * years * (GIVEN_RATE_ERROR if given else ASSUMED_RATE_ERROR)
    return Discounting(rates, discount, error, "given" if given else "assumed")


def least_rate(years: Floats, forwards: Floats, errors: Floats) -> float:
    """What the forwards' growth says of the rate. Dividends and borrow only ever slow it."""
    known = (forwards > 0) & (errors > 0)
    if np.count_nonzero(known) < 3:
        return -np.inf
    noise = np.hypot(errors / forwards, GROWTH_NOISE)[known]
    one = Groups(np.zeros(len(noise), np.int64), 1)
    line = one.lines(years[known], np.log(forwards[known]), noise, 1.0)
    return min(float(line.slope[0] - SIGNIFICANT * line.slope_error[0]), GREATEST_GROWTH)


def implied_discounting(
    prior: Discounting, years: Floats, discount: Floats, error: Floats, chain: Chain
) -> Discounting:
    """Pools each expiry's own `discount` and `error`, which may be NaN, into one smooth curve."""
    is_american = chain.exercise == "american"
    usable = (discount > 0) & (error < USELESS_SLOPE_ERROR * discount)
    usable[usable] = np.abs(np.log(discount[usable])) < (
        MAX_RATE * years[usable] + SIGNIFICANT * error[usable]
    )
    if not usable.any():
        return prior
    t, excess = years[usable], np.log(prior.discount[usable] / discount[usable])
    noise = np.hypot(
        SLOPE_MARGIN * error[usable] / discount[usable], is_american * AMERICAN_RATE_ERROR * t
    )
    noise = np.hypot(noise, AMERICAN_DISCOUNT_ERROR if is_american else OWN_DISCOUNT_ERROR)
    level = GIVEN_RATE_ERROR if prior.source == "given" else ASSUMED_RATE_ERROR
    # Where most expiries plainly disagree with the prior, it is the prior that is wrong.
    spreads = (excess / t)[noise / t <= np.median(noise / t)]
    usual = np.median(spreads)
    doubt = np.median(np.abs(spreads - usual)) + np.min(noise / t)
    if abs(usual) > max(SIGNIFICANT * doubt, level) and (len(spreads) > 1 or not is_american):
        level = float(abs(usual))
    covariance = drifting_rate(years, level, min(level, RATE_DRIFT))
    covariance += np.diag((OWN_RATE_ERROR * years) ** 2)
    evidence = Evidence(covariance[usable][:, usable], excess, noise)
    evidence.discount_outliers(np.arange(len(t)), SIGNIFICANT + 1)
    excess, errors = evidence.estimate(covariance[:, usable], np.diag(covariance))
    if is_american:
        # Calls exercised for a dividend that was not found pass for a low rate, never a high one.
        least = NEGATIVE_RATES.get(chain.exchange, 0.0) * years + np.log(prior.discount)
        excess = np.maximum(excess, np.minimum(least, 0))
    is_pinned = prior.source == "assumed" and (errors / years).min() < ASSUMED_RATE_ERROR / 2
    if not is_pinned and (np.abs(excess) <= SIGNIFICANT * errors).all():
        errors = np.hypot(errors, excess) * prior.discount
        return Discounting(prior.rates, prior.discount, errors, prior.source)
    rates = with_spreads(prior.rates, years, excess / years)
    discount = rates.discount(years)
    return Discounting(rates, discount, discount * errors, "implied")


def with_spreads(rates: RateCurve, years: Floats, spreads: Floats) -> RateCurve:
    """`rates` with a spread added to the zero rate at each of `years`, and the last one after."""
    later = np.union1d(rates.years[rates.years > years[-1] + 0.1], [years[-1] + 1])
    nodes = np.concatenate((years, later))
    return RateCurve(nodes, rates.zero_rate(nodes) + np.interp(nodes, years, spreads))
