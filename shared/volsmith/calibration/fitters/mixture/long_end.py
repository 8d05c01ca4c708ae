"""Chooses and fits what guides the ATM vol past the last expiry (Bloomberg 2017, section 14.2)."""

from dataclasses import replace

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.calibration.model import FitRequest
from volsmith.errors import InputError
from volsmith.kernels._least_squares import least_squares
from volsmith.market.chain import MAX_YEARS
from volsmith.surface.mixture import MixtureSurface
from volsmith.surface.mixture_long_end import MixtureLongEnd, heston_share
from volsmith.surface.vol_surface import VolSurface

HESTON_PARAMETERS = 3
REVERSION_RANGE = (0.1, 50.0)
REVERSION_STARTS = (0.5, 3.0, 20.0)
# A few short expiries can imply any long variance, so it stays within this factor of those seen.
LONG_VARIANCE_REACH = 2.0
# The reference is read at its own expiries and at this many more times, out to the longest.
REFERENCE_SAMPLES = 24


def fit_long_end(
    listed: MixtureSurface, request: FitRequest, settings: MixtureSettings
) -> MixtureLongEnd:
    unguided = MixtureLongEnd(
        is_anchored=settings.anchor_heston,
        survival_floor=settings.survival_floor,
        lowest_beta=settings.lowest_beta,
        highest_beta=settings.highest_beta,
    )
    expiries, choice = listed.expiries, settings.long_end
    is_short = choice == "auto" and expiries[-1] < settings.reference_years
    if request.reference is not None and (choice == "reference" or is_short):
        years, variances = _reference_term(request.reference, expiries[-1])
        times = request.clock.time(years)
        return replace(
            unguided, guide="reference", reference_times=times, reference_variances=variances
        )
    if choice == "none" or len(expiries) < HESTON_PARAMETERS:
        return unguided
    times = request.clock.time(expiries)
    variances = listed.total_variance(np.zeros(len(times)), expiries) / times
    initial, long, reversion = fit_heston(times, variances)
    return replace(
        unguided,
        guide="heston",
        initial_variance=initial,
        long_variance=long,
        mean_reversion=reversion,
    )


def check_long_end(request: FitRequest, settings: MixtureSettings) -> None:
    if settings.long_end == "reference" and request.reference is None:
        raise InputError(
            "mixture.long_end=reference needs a reference surface. Pass one (--reference).",
            "reference",
        )


def fit_heston(times: Floats, variances: Floats) -> tuple[float, float, float]:
    """V₀, θ and κ of equation (5). An expiry weighs as the span of time that leads up to it."""
    weight = np.sqrt(np.diff(times, prepend=0.0) / times[-1]) / variances

    def misfit(x: Floats) -> tuple[Floats, Floats]:
        initial, long, reversion = x
        share = heston_share(reversion * times)
        bend = (initial - long) * (np.exp(-reversion * times) - share) / reversion
        fitted = long + (initial - long) * share
        return weight * (fitted - variances), weight * np.array((share, 1 - share, bend))

    least, most = variances.min() / LONG_VARIANCE_REACH, variances.max() * LONG_VARIANCE_REACH
    lower, upper = (least / 10, least, REVERSION_RANGE[0]), (most * 10, most, REVERSION_RANGE[1])
    fits = (
        least_squares(misfit, (variances[0], variances[-1], reversion), lower, upper)
        for reversion in REVERSION_STARTS
    )
    initial, long, reversion = min(fits, key=lambda fit: fit[1])[0].tolist()
    return initial, long, reversion


def _reference_term(reference: VolSurface, last: float) -> tuple[Floats, Floats]:
    own = reference.variance.expiries
    years = np.union1d(np.geomspace(last, MAX_YEARS, REFERENCE_SAMPLES), own[own > last])
    years = years[np.append(True, np.diff(years) > 1e-6)]
    return years, reference.variance.total_variance(np.zeros(len(years)), years)
