"""Any surface to the nearest certified spline."""

from dataclasses import replace

import numpy as np

from volsmith.calibration.fitters.spline.fit import fit_slices
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.result import Calibration
from volsmith.calibration.scoring import rescored
from volsmith.market.clock import VolClock
from volsmith.market.time import years_after
from volsmith.market.vols import SliceVols

SAMPLES = 80
# The smile is sampled over its quotes and at least this many ATM deviations to each side.
REACH = 3.0
# Nearness is measured in these shares of the market's spread, and no less than this much vol.
SPREAD_SHARE, LEAST_ERROR = 0.125, 1e-5


def to_spline(calibration: Calibration) -> Calibration:
    """Fits the default model to the surface's own smiles, and scores it on the same quotes."""
    source, before = calibration.surface, calibration.diagnostics
    slices = [_sampled(calibration, years) for years in source.variance.expiries.tolist()]
    clock = getattr(source.variance, "clock", VolClock.calendar())
    fit = fit_slices(slices, clock, SplineSettings(knots=24, outlier_reach=1e6))
    surface = replace(source, variance=fit.variance)
    diagnostics = replace(
        rescored(before, surface),
        model="spline",
        certified=fit.certified,
        details={**fit.details, "converted_from": before.model},
        assumptions=(
            f"This was converted from a {before.model} fit, whose assumptions and warnings follow. "
            "Any arbitrage that they mention is gone.",
            *before.assumptions,
        ),
        warnings=(*before.warnings, *fit.warnings),
    )
    return Calibration(surface, calibration.bands, diagnostics)


def _sampled(calibration: Calibration, years: float) -> SliceVols:
    surface, spread = calibration.surface, calibration.bands.spread
    t = np.full(SAMPLES, years)
    deviation = np.sqrt(surface.variance.total_variance(np.zeros(1), t[:1])[0])
    quoted = min(spread.slices, key=lambda piece: abs(piece.years - years)).log_moneyness
    ends = np.arcsinh([min(quoted[0] / deviation, -REACH), max(quoted[-1] / deviation, REACH)])
    k = deviation * np.sinh(np.linspace(ends[0], ends[1], SAMPLES))
    beyond = np.maximum(np.maximum(quoted[0] - k, k - quoted[-1]), 0) / deviation
    error = np.maximum(SPREAD_SHARE * spread.width(k, t), LEAST_ERROR) * (1 + beyond) ** 2
    return SliceVols(
        settlement=years_after(surface.as_of, years),
        years=years,
        log_moneyness=k,
        vol=surface.pure_vol(k, t),
        error=error,
        bid_vol=np.zeros(SAMPLES),
        ask_vol=np.full(SAMPLES, np.inf),
        row=np.arange(SAMPLES),
        cap_log_moneyness=np.empty(0),
        cap_vol=np.empty(0),
    )
