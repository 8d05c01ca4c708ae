"""Pairs that belong to another underlying altogether.

After a split or a merger, many files list the adjusted contracts among the standard ones with
nothing to mark them, and some mix in another index.
They may outnumber the standard ones of their expiry, but not of all.
"""

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.forwards.groups import Groups

# A pair is a stray if its forward is out by this share, beyond what spreads and rates explain.
FAR = 0.15
GREATEST_RATE = 0.15
# This many strays that agree to within this share are contracts on some other deliverable.
LEAST_KIN, AKIN = 3, 0.05
ENOUGH_EXPIRIES = 4
# No borrow takes a forward's logarithm further from the rest than this, and as much again a year.
WILD = 0.7
# Listed strikes lie within about this factor of their forward.
SEPARATE = 2.0


def stray_pairs(
    expiries: Groups, years: Floats, strike: Floats, difference: Floats, reach: Floats
) -> tuple[Bools, Bools]:
    """The pairs whose forward is far from the neighbouring expiries', and those that have kin.

    `difference` is the call less the put, give or take `reach`.
    """
    forwards, index = strike + difference, expiries.index
    doubt = reach + GREATEST_RATE * years[index] * np.abs(difference)
    medians = expiries.median(forwards, strike / (doubt + AKIN * strike))
    filled = medians > 0
    if np.count_nonzero(filled) >= ENOUGH_EXPIRIES:
        order = np.argsort(medians[filled])
        counts = np.cumsum(expiries.sizes[filled][order])
        overall = medians[filled][order][np.searchsorted(counts, counts[-1] / 2)]
        is_wild = np.abs(np.log(np.where(filled, medians, overall) / overall)) > WILD * (1 + years)
        medians[is_wild] = overall
        medians[filled] = _running_median(years[filled], medians[filled])
    is_stray = np.abs(forwards - medians[index]) > FAR * np.abs(medians[index]) + doubt
    has_kin = np.zeros(len(strike), np.bool_)
    if np.count_nonzero(is_stray) >= LEAST_KIN:
        theirs = expiries.select(is_stray).median(forwards[is_stray])[index]
        has_kin = is_stray & (np.abs(forwards - theirs) < AKIN * theirs)
        has_kin &= (expiries.sum(has_kin) >= LEAST_KIN)[index]
    return is_stray, has_kin


def foreign_strikes(strike: Floats, own: Floats, theirs: Floats) -> Bools:
    """The strikes around the strays' forwards, `theirs`, if no `own` strike could be there."""
    ours, other = np.median(own), np.median(theirs)
    is_apart = not 1 / SEPARATE**3 < ours / other < SEPARATE**3
    return np.asarray(is_apart & (strike > other / SEPARATE) & (strike < other * SEPARATE))


def _running_median(years: Floats, forwards: Floats) -> Floats:
    """Medians of three, which leave any steady trend as it is. The ends follow Tukey's rule."""
    t, level = years, np.log(forwards)
    inner = np.median([level[:-2], level[1:-1], level[2:]], axis=0)
    ends = []
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        slope = (inner[end] - inner[near]) / (t[near] - t[far])
        ends.append(
            sorted((level[end], inner[end], inner[end] + 3 * slope * (t[end] - t[near])))[1]
        )
    return np.asarray(np.exp(np.concatenate((ends[:1], inner, ends[1:]))))
