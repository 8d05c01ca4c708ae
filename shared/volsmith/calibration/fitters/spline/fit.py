"""The steps of a spline fit."""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.earlier import Earlier
from volsmith.calibration.fitters.spline.first_fit import FirstFit, Task, first_fit
from volsmith.calibration.fitters.spline.points import SCATTER, Points
from volsmith.calibration.fitters.spline.proof import (
    Problem,
    blend_until_proved,
    solve_until_proved,
)
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.calibration.strays import stray_expiries
from volsmith.errors import CalibrationError
from volsmith.market.clock import VolClock
from volsmith.market.time import years_between
from volsmith.market.vols import QuoteStatus, SliceVols
from volsmith.smiles.spline import SplineSmile
from volsmith.surface.certificate import is_certified
from volsmith.surface.interpolation import Interpolation
from volsmith.surface.sliced import SlicedSurface

# If no proof is reached, these shares of variance are added to the error bars in turn.
WIDENINGS = (0.0, 0.02, 0.1, 0.5)
# A quote that keeps less than this share of its weight is reported as an outlier.
OUTLIER_TRUST = 0.2


def fit_spline(request: FitRequest, settings: SplineSettings) -> ModelFit:
    vols, prior = request.vols, request.prior
    earlier = None
    if prior is not None:
        earlier = Earlier(prior, years_between(prior.as_of, vols.chain.as_of), vols.curve)
    return fit_slices(vols.slices, request.clock, settings, request.interpolation, earlier)


def fit_slices(
    slices: Sequence[SliceVols],
    clock: VolClock,
    settings: SplineSettings,
    interpolation: Interpolation = "linear",
    earlier: Earlier | None = None,
) -> ModelFit:
    strays = stray_expiries(slices) if settings.mode == "no-arbitrage" else set()
    skipped = {i: "no quote implies a vol" for i, piece in enumerate(slices) if not len(piece)}
    skipped |= dict.fromkeys(strays, "its few quotes contradict the expiries around it")
    fitted = {index: piece for index, piece in enumerate(slices) if index not in skipped}
    if not fitted:
        raise CalibrationError("No quote implies a vol, so there is nothing to fit.")
    years = np.array([piece.years for piece in fitted.values()])
    task = Task(years, clock.time(years), earlier, settings)
    fit, smiles, warnings = _proved(task, Points.of(list(fitted.values())))
    surface = SlicedSurface.through(years, smiles, clock, interpolation)
    misfit, trust = fit.model.residuals()
    outliers, stale = fit.points.row[trust < OUTLIER_TRUST], fit.points.row[fit.is_stale]
    stale = np.concatenate((stale, *(slices[index].row for index in strays)))
    error_bars = zip(fit.knots, _error_bars(fit, misfit, trust, years), strict=True)
    is_proved = settings.mode == "no-arbitrage" and interpolation == "linear"
    return ModelFit(
        surface,
        skipped=skipped,
        set_aside=dict.fromkeys(outliers.tolist(), QuoteStatus.OUTLIER)
        | dict.fromkeys(stale.tolist(), QuoteStatus.STALE),
        error_bars=dict(zip(fitted, error_bars, strict=True)),
        details={"knots": str(fit.knots.shape[1])},
        warnings=tuple(warnings),
        certified=is_proved or is_certified(surface),
    )


def _proved(task: Task, points: Points) -> tuple[FirstFit, list[SplineSmile], list[str]]:
    """Smiles for which the proof holds, and what had to be given up to get them."""
    for widening in WIDENINGS:
        fit = first_fit(task, points.widened(widening))
        problem = Problem.of(fit, task)
        if smiles := solve_until_proved(problem):
            break
    warnings = []
    if widening:
        warnings.append(
            "The quotes contradict each other too much to be followed without arbitrage, so their "
            f"error bars were widened by {widening / 2:.0%} of the vol."
        )
    if not smiles:
        smiles, share = blend_until_proved(problem)
        warnings.append(
            "The fit could not be proved free of arbitrage as it stood, so it was blended "
            f"{share:.1%} of the way toward flat smiles."
        )
    return fit, smiles, warnings


def _error_bars(fit: FirstFit, misfit: Floats, trust: Floats, years: Floats) -> Floats:
    """The posterior deviation of the vol at each knot, wider where the quotes scatter more."""
    points, model = fit.points, fit.model
    scatter = np.maximum(points.sums(trust * misfit**2) / (1 + points.sums(trust)), SCATTER**2)
    weights = trust * (SCATTER**2 / scatter)[points.smile]
    errors = SCATTER * model.standard_errors(weights, fit.knots)
    return np.asarray(errors / (2 * np.sqrt(np.abs(model.curves(fit.knots)) * years[:, None])))
