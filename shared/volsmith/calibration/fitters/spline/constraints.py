"""The no-arbitrage conditions on the splines, as terms that must not be negative."""

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.points import Points
from volsmith.calibration.fitters.spline.terms import terms

# Lee's bound on a wing's slope is 2, and the certificate needs some room under it.
STEEPEST_WING = 1.9
# Wings rise at least this much, in ATM variances per ATM deviation, so rounding can't tip them.
FLATTEST_WING = 1e-4
LEAST_VARIANCE_SHARE = 0.02
BUTTERFLIES_PER_PIECE = 3
# The shares of added variance at which g is held after the last expiry.
FAR_SHARES = (0.5, 0.98)
# A cap is broken at the cost of a quote whose error is this share of its variance.
CAP_ERROR = 0.03
# A cap this far above the first fit is left out, as is one this far below it between quotes.
CAP_REACH = 1.6

_OUTWARD = np.array([-1.0, 1.0])


def wings(knots: Floats, backbone: Backbone, is_ordered: bool) -> Floats:
    """Positive smiles whose wings rise, within Lee's bound.

    When calendar constraints order the smiles, holding the first and last holds them all.
    """
    ends, smiles = knots[:, [0, -1]], np.arange(len(knots))[:, None]
    low, high = (slice(1), slice(-1, None)) if is_ordered else (slice(None), slice(None))
    return np.concatenate(
        (
            terms((knots[low], 1 / backbone.variance[low], 0, 0), LEAST_VARIANCE_SHARE),
            terms((ends[low], 0, _OUTWARD / backbone.deviation[low], 0), FLATTEST_WING),
            terms((ends[high], 0, -_OUTWARD, 0), -STEEPEST_WING, smile=smiles[high]),
        )
    )


def calendar(knots: Floats, backbone: Backbone, times: Floats, margin: float) -> Floats:
    """Each smile above the one before, at every strike.

    Between the knots of the two, their difference is a cubic. It is held up by its Bernstein
    coefficients, which are linear in the smiles and, unlike a grid, leave no gap to leak through.
    """
    both = np.sort(np.concatenate((knots[:-1], knots[1:]), axis=1), axis=1)
    thirds = np.diff(both, axis=1) / 3
    ends, still = both[:, [0, -1]], np.zeros((len(both), 2))
    # The inner coefficients of each cubic. With them, smoothness holds up the outer ones.
    k = np.concatenate((both[:, :-1], both[:, 1:], ends), axis=1)
    lever = np.concatenate((thirds, -thirds, still), axis=1)
    atm, deviation = backbone.variance[1:], backbone.deviation[1:]
    least = margin * atm * (np.diff(times) / times[1:])[:, None]
    scale = 1 / (atm + deviation * np.abs(k))
    steeper = _OUTWARD / deviation
    return np.concatenate(
        (
            terms(
                (k, -scale, -scale * lever, 0),
                scale * least,
                next_reading=(k, scale, scale * lever, 0),
            ),
            terms((ends, 0, -steeper, 0), FLATTEST_WING / 100, next_reading=(ends, 0, steeper, 0)),
        )
    )


def butterflies(knots: Floats, margin: float) -> Floats:
    """Rows (smile, k, mix, margin) on a grid. The certificate adds any that prove necessary."""
    shares = np.arange(BUTTERFLIES_PER_PIECE) / BUTTERFLIES_PER_PIECE
    inner = knots[:, :-1, None] + np.diff(knots)[:, :, None] * shares
    k = np.concatenate((inner.reshape(len(knots), -1), knots[:, -1:]), axis=1)
    table = np.zeros((len(knots) + len(FAR_SHARES), k.shape[1], 4))
    last = len(knots) - 1
    table[:, :, 0] = np.minimum(np.arange(len(table)), last)[:, None]
    table[:last, :, 1], table[last:, :, 1] = k[:last], k[last]
    table[last + 1 :, :, 2] = np.array(FAR_SHARES)[:, None]
    table[:, :, 3] = margin
    return table.reshape(-1, 4)


def caps(points: Points, fitted: Floats) -> Floats:
    """Upper bounds from quotes with no bid, where `fitted` is a first fit at each of them."""
    smile, k, ceiling = points.cap_smile, points.cap_log_moneyness, points.cap_variance
    between_quotes = (points.lowest[smile] < k) & (k < points.highest[smile])
    kept = (ceiling < CAP_REACH * fitted) & ~(between_quotes & (ceiling * CAP_REACH < fitted))
    return terms((k[kept], -1 / ceiling[kept], 0, 0), -1.0, smile=smile[kept])
