"""The fit without constraints, in which the knots are chosen and the bad quotes are found."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.calibration.fitters.spline import constraints, priors
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.earlier import Earlier
from volsmith.calibration.fitters.spline.knots import choose_knots
from volsmith.calibration.fitters.spline.points import SCATTER, Points
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.fitters.spline.stale import stale_points
from volsmith.kernels._spline_model import SplineModel

# The search for outliers starts with this share of variance added to every error, so that a tight
# but absurd quote can't draw the smile to itself, and then sharpens.
BLURS = (0.2, 0.05, 0.012, 0.0, 0.0)
WARM_BLURS = (0.08, 0.012, 0.0)
# Setting one run of stale quotes aside can expose another behind it.
STALE_PASSES = 3


@dataclass(frozen=True, slots=True)
class Task:
    """What stays the same through a fit. `times` are the expiries on the volatility clock."""

    years: Floats
    times: Floats
    earlier: Earlier | None
    settings: SplineSettings


@dataclass(frozen=True, slots=True)
class FirstFit:
    points: Points
    is_stale: Bools
    backbone: Backbone
    knots: Floats
    model: SplineModel


def first_fit(task: Task, points: Points) -> FirstFit:
    fit = _fit(task, points, np.zeros(len(points.row), np.bool_))
    if task.settings.mode == "regular":
        return fit
    for _ in range(STALE_PASSES):
        found = stale_points(fit.model, fit.points, task.times)
        if not found.any():
            break
        fit = _fit(task, fit.points.discounting(found), fit.is_stale | found)
    if fit.backbone.is_in_order:
        return fit
    # An expiry whose quotes are all stale still needs a weight, if only a slight one.
    weights = fit.points.sums(np.where(fit.is_stale, 1e-3, 1.0))
    return _fit(task, fit.points, fit.is_stale, fit.backbone.in_order(weights))


def _fit(task: Task, points: Points, is_stale: Bools, backbone: Backbone | None = None) -> FirstFit:
    backbone = backbone or Backbone.fit(points, task.times)
    on_knots = partial(_relaxed, task, points, backbone)
    knots, model = choose_knots(points, backbone, task.settings.knots, on_knots)
    return FirstFit(points, is_stale, backbone, knots, model)


def _relaxed(task: Task, points: Points, backbone: Backbone, knots: Floats) -> SplineModel:
    settings, shape = task.settings, backbone.jet(knots)
    # The quotes are weighted by their half-spreads, so the priors are scaled to match.
    stiffness = settings.stiffness * SCATTER**2
    penalties = [
        priors.departure(knots, backbone, shape, priors.FROM_BACKBONE, stiffness),
        priors.kinship(knots, backbone, task.times, stiffness),
    ]
    start, blurs = shape.variance, list(BLURS)
    if task.earlier is not None:
        stickiness, weight = settings.prior_stickiness, settings.prior_weight * SCATTER**2
        moved = task.earlier.smiles(task.years, knots, stickiness)
        tolerance = task.earlier.tolerance(task.years, knots, backbone, points, stickiness)
        penalties.append(priors.departure(knots, backbone, moved, tolerance, weight))
        start, blurs = _levelled(moved.variance, shape.variance, knots), list(WARM_BLURS)
    quotes = (
        points.smile,
        points.log_moneyness,
        points.variance,
        points.error,
        points.low,
        points.high,
    )
    model = SplineModel(knots, start, np.column_stack(quotes), settings.outlier_reach)
    for table in penalties:
        model.add_priors(table)
    for blur in blurs:
        model.relax(blur)
    model.raise_to(constraints.LEAST_VARIANCE_SHARE * shape.variance)
    return model


def _levelled(earlier: Floats, today: Floats, knots: Floats) -> Floats:
    """The earlier shapes at today's level, so that a jump in vol makes no outliers."""
    nearest = np.abs(knots).argmin(axis=1, keepdims=True)
    return earlier * np.take_along_axis(today / earlier, nearest, axis=1)
