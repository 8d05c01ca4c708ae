"""The steps of a spline fit."""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline import constraints, priors
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.earlier import Earlier
from volsmith.calibration.fitters.spline.knots import choose_knots
from volsmith.calibration.fitters.spline.points import Points
from volsmith.calibration.fitters.spline.proof import Problem, solve_until_proved
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.errors import CalibrationError
from volsmith.kernels._spline_model import SplineModel
from volsmith.market.clock import VolClock
from volsmith.market.time import years_between
from volsmith.market.vols import QuoteStatus, SliceVols
from volsmith.surface.certificate import is_certified
from volsmith.surface.interpolation import Interpolation
from volsmith.surface.sliced import SlicedSurface

# The search for outliers starts with this share of variance added to every error, so that a tight
# but absurd quote can't draw the smile to itself, and then sharpens.
BLURS = (0.2, 0.05, 0.012, 0.003, 0.0)
WARM_BLURS = (0.08, 0.012, 0.0)
# A quote that keeps less than this share of its weight is reported as an outlier.
OUTLIER_TRUST = 0.2
# A price that may lie anywhere in its spread is this many half-spreads from the mid, on average.
SCATTER = 1 / np.sqrt(3)


def fit_spline(request: FitRequest, settings: SplineSettings) -> ModelFit:
    vols, prior = request.vols, request.prior
    earlier = prior and Earlier(prior, years_between(prior.as_of, vols.chain.as_of), vols.curve)
    return fit_slices(vols.slices, request.clock, settings, request.interpolation, earlier)


def fit_slices(
    slices: Sequence[SliceVols],
    clock: VolClock,
    settings: SplineSettings,
    interpolation: Interpolation = "linear",
    earlier: Earlier | None = None,
) -> ModelFit:
    fitted = [index for index, piece in enumerate(slices) if len(piece)]
    if not fitted:
        raise CalibrationError("No quote implies a vol, so there is nothing to fit.")
    years = np.array([slices[index].years for index in fitted])
    times = clock.time(years)
    points = Points.of([slices[index] for index in fitted])
    backbone = Backbone.fit(points, times)
    knots, model = choose_knots(
        points,
        backbone,
        settings.knots,
        lambda knots: _first_fit(points, backbone, knots, years, times, earlier, settings),
    )
    problem = Problem.of(model, points, backbone, knots, times, settings)
    solution = solve_until_proved(problem)
    misfit, trust = model.residuals()
    surface = SlicedSurface.through(years, solution.smiles, clock, interpolation)
    return ModelFit(
        surface,
        skipped={
            index: "no quote implies a vol" for index, piece in enumerate(slices) if not len(piece)
        },
        set_aside=dict.fromkeys(points.row[trust < OUTLIER_TRUST].tolist(), QuoteStatus.OUTLIER),
        error_bars=_error_bars(model, points, misfit, trust, knots, fitted, years),
        details={"knots": str(knots.shape[1]), **solution.details},
        warnings=solution.warnings,
        certified=(problem.is_ordered and interpolation == "linear") or is_certified(surface),
    )


def _first_fit(
    points: Points,
    backbone: Backbone,
    knots: Floats,
    years: Floats,
    times: Floats,
    earlier: Earlier | None,
    settings: SplineSettings,
) -> SplineModel:
    """The fit without constraints, in which the outliers are found."""
    shape = backbone.jet(knots)
    quotes = np.column_stack(
        (points.smile, points.log_moneyness, points.variance, points.error, points.low, points.high)
    )
    moved = earlier and earlier.smiles(years, knots, settings.prior_stickiness)
    start = shape.variance if moved is None else _levelled(moved.variance, knots, backbone)
    model = SplineModel(knots, start, quotes, settings.outlier_reach)
    # The quotes are weighted by their half-spreads, so the priors are scaled to match.
    stiffness = settings.stiffness * SCATTER**2
    model.add_priors(priors.departure(knots, backbone, shape, priors.FROM_BACKBONE, stiffness))
    model.add_priors(priors.kinship(knots, backbone, times, stiffness))
    if earlier is not None and moved is not None:
        tolerance = earlier.tolerance(knots, backbone)
        weight = settings.prior_weight * SCATTER**2
        model.add_priors(priors.departure(knots, backbone, moved, tolerance, weight))
    for blur in BLURS if moved is None else WARM_BLURS:
        model.relax(blur)
    model.raise_to(constraints.LEAST_VARIANCE_SHARE * shape.variance)
    return model


def _levelled(variances: Floats, knots: Floats, backbone: Backbone) -> Floats:
    """An earlier surface's shapes at today's level, so that a jump in vol makes no outliers."""
    nearest = np.abs(knots).argmin(axis=1, keepdims=True)
    today = backbone.jet(np.take_along_axis(knots, nearest, axis=1)).variance
    return variances * today / np.take_along_axis(variances, nearest, axis=1)


def _error_bars(
    model: SplineModel,
    points: Points,
    misfit: Floats,
    trust: Floats,
    knots: Floats,
    fitted: Sequence[int],
    years: Floats,
) -> dict[int, tuple[Floats, Floats]]:
    """The posterior deviation of the vol, wider where the quotes scatter beyond their spreads."""
    scatter = np.maximum(points.sums(trust * misfit**2) / (1 + points.sums(trust)), SCATTER**2)
    errors = SCATTER * model.standard_errors(trust * (SCATTER**2 / scatter)[points.smile], knots)
    errors /= 2 * np.sqrt(np.abs(model.curves(knots)) * years[:, None])
    return {index: (knots[smile], errors[smile]) for smile, index in enumerate(fitted)}
