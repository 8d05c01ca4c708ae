"""How many knots the splines get, and where."""

from collections.abc import Callable

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.points import Points
from volsmith.kernels._spline_model import SplineModel

# Knots reach this multiple of the last quote's log-moneyness, and at least these ATM deviations.
# The room lets a smile that is still curving at its last quote straighten into its tail.
OVERHANG = 1.7
LEAST_REACH = (-5.0, 4.0)
# Knots per expiry, by the least number of strikes in the richest one.
KNOT_COUNTS = ((100, 20), (25, 15), (0, 12))
# While the splines miss more than this share of the quotes, and more than a few, they get half as
# many knots again, so long as that leaves no more than `HELPFUL` of the misfit.
MISSED_SHARE, FEW = 0.015, 1
HELPFUL = 0.75
MOST_KNOTS = 45


def choose_knots(
    points: Points, backbone: Backbone, count: int | None, fit: Callable[[Floats], SplineModel]
) -> tuple[Floats, SplineModel]:
    """The knots, with a row for each expiry, and the `fit` on them."""
    usual = next(knots for strikes, knots in KNOT_COUNTS if points.counts.max() >= strikes)
    knots = _place(points, backbone, count or usual)
    model = fit(knots)
    misfit = np.abs(model.residuals()[0])
    while count is None and (more := knots.shape[1] * 3 // 2) <= MOST_KNOTS:
        if np.count_nonzero(misfit > 1) <= max(MISSED_SHARE * len(misfit), FEW):
            break
        finer_knots = _place(points, backbone, more)
        finer = fit(finer_knots)
        finer_misfit = np.abs(finer.residuals()[0])
        if np.log1p(finer_misfit**2).sum() > HELPFUL * np.log1p(misfit**2).sum():
            break
        knots, model, misfit = finer_knots, finer, finer_misfit
    return knots, model


def _place(points: Points, backbone: Backbone, count: int) -> Floats:
    """Evenly in asinh(k/√w_ATM), which suits every expiry from minutes to years."""
    deviation = backbone.deviation[:, 0]
    left = np.arcsinh(np.minimum(OVERHANG * points.lowest / deviation, LEAST_REACH[0]))
    right = np.arcsinh(np.maximum(OVERHANG * points.highest / deviation, LEAST_REACH[1]))
    shares = np.arange(count) / (count - 1)
    return np.asarray(backbone.deviation * np.sinh(left[:, None] + np.outer(right - left, shares)))
