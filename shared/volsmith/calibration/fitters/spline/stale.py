"""Finds runs of stale quotes by the calendar arbitrage that they make with other expiries.

Quotes left over from an earlier market agree with each other, so their own smile can't expose
them. Under the calendar constraints they would drag the sound expiries beside them along.
"""

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.calibration.fitters.spline.points import Points
from volsmith.kernels._spline_model import SplineModel

# A crossing counts if it is more than this many error bars and this share of the variance.
LEAST_ERRORS, LEAST_SHARE = 4.0, 0.03
# A run is looked for first among about this many points, since most chains have none.
SAMPLE = 1500
NEIGHBOURS = np.array([[-2], [-1], [1], [2]])


def stale_points(model: SplineModel, points: Points, times: Floats) -> Bools:
    """The points that cross a quoted stretch of a nearby smile, and are the odd ones out.

    `model` has been fitted without constraints. The odd one is the further from the median
    variance rate of the expiries around it.
    """
    is_stale = np.zeros(len(points.smile), np.bool_)
    if len(times) < 3:
        return is_stale
    wanted = np.arange(len(times)) + NEIGHBOURS
    others = np.clip(wanted, 0, len(times) - 1)
    exists = wanted == others
    least = np.maximum(LEAST_ERRORS * points.error, LEAST_SHARE * points.variance)
    k, smile = points.log_moneyness, points.smile

    def crossing(rows: Ints) -> Ints:
        later = model.values(others[2, smile[rows]], k[rows]) - points.variance[rows]
        earlier = points.variance[rows] - model.values(others[1, smile[rows]], k[rows])
        return rows[np.minimum(later, earlier) < -least[rows]]

    if not len(crossing(np.arange(0, len(k), 1 + len(k) // SAMPLE))):
        return is_stale
    rows = crossing(np.arange(len(k)))

    k, own, others, exists = k[rows], smile[rows], others[:, smile[rows]], exists[:, smile[rows]]
    variance = points.variance[rows]
    theirs = model.values(others.ravel(), np.tile(k, len(others))).reshape(others.shape)
    is_quoted = exists & (points.lowest[others] <= k) & (k <= points.highest[others])
    crosses = is_quoted & (np.sign(NEIGHBOURS) * (variance - theirs) > least[rows])
    rates = np.log(np.maximum(theirs, 1e-3 * variance) / times[others])
    rate = np.log(variance / times[own])
    usual = np.nanmedian(np.vstack((np.where(exists, rates, np.nan), rate)), axis=0)
    is_stale[rows] = (crosses & (np.abs(rate - usual) > np.abs(rates - usual))).any(axis=0)
    return is_stale
