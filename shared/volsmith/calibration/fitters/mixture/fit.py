"""The steps of Bloomberg's *Equity Implied Volatility Surface* (2017), part II, in order."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.mixture.expiry import Expiry
from volsmith.calibration.fitters.mixture.filters import apply_filters
from volsmith.calibration.fitters.mixture.long_end import check_long_end, fit_long_end
from volsmith.calibration.fitters.mixture.reference import near_the_money, with_reference
from volsmith.calibration.fitters.mixture.sequence import fit_expiries
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.market.vols import SliceVols
from volsmith.surface.mixture import MixtureSurface

# Times from one expiry to the next at which the ATM variance is checked.
CALENDAR_SAMPLES = 9


def fit(request: FitRequest, settings: MixtureSettings) -> ModelFit:
    check_long_end(request, settings)
    filtered = apply_filters(request.vols, settings)
    slices = list(filtered.slices.values())
    assumptions, warnings = _notes(request, slices, settings)
    if request.reference is not None:
        slices = with_reference(slices, request.reference, settings)
    years = np.array([piece.years for piece in slices])
    warm = _warm_start(request, years, settings)
    if warm is None and request.prior is not None:
        assumptions.append(
            f"The prior is not a mixture of {settings.components} components, so it is not used."
        )
    expiries = [Expiry(piece, settings, request.vols.uses_settlements) for piece in slices]
    fitted = fit_expiries(expiries, settings, warm)
    mixtures = tuple(expiry.mixture(x) for expiry, x in zip(expiries, fitted, strict=True))
    surface = MixtureSurface(years, mixtures, request.clock, settings.tails)
    long_end = fit_long_end(surface, request, settings)
    if settings.long_end == "heston" and long_end.guide != "heston":
        assumptions.append("Heston's level needs three expiries, so nothing guides the long end.")
    surface = replace(surface, long_end=long_end, interpolation=settings.interpolation)
    if settings.damping_moneyness and any(mixture.default_probability for mixture in mixtures):
        assumptions.append(
            "The hazard rate is damped below the quoted strikes, which makes the density negative "
            "there and is lost on a local-vol PDE. mixture.damping_moneyness=0 turns it off."
        )
    return ModelFit(
        surface,
        filtered.skipped,
        filtered.set_aside,
        details={"start": "cold" if warm is None else "warm", "long_end": long_end.guide},
        assumptions=tuple(assumptions),
        warnings=(*filtered.warnings, *warnings, *_calendar_warnings(surface, slices)),
    )


def _warm_start(request: FitRequest, years: Floats, settings: MixtureSettings) -> Floats | None:
    """The prior's parameters at the same times to expiry, a row for each."""
    prior = request.prior and request.prior.variance
    if not isinstance(prior, MixtureSurface):
        return None
    sections = prior.sections(years)
    if len(sections.weights) != settings.components:
        return None
    log_weights = np.log(sections.weights[:-1] / sections.weights[-1])
    gaps = np.diff(sections.log_means, axis=0)
    return np.vstack((log_weights, gaps, np.log(sections.deviations), sections.hazard)).T


def _calendar_warnings(surface: MixtureSurface, slices: list[SliceVols]) -> list[str]:
    """Calendar arbitrage at the money. The arbitrage report looks at every strike."""
    years = np.linspace(surface.expiries[:-1], surface.expiries[1:], CALENDAR_SAMPLES)
    variance = surface.total_variance(np.zeros(years.size), years.ravel()).reshape(years.shape)
    crossed = variance[-1] < variance[0]
    dips = (np.diff(variance, axis=0) < 0).any(axis=0) & ~crossed
    cures = {"calendar_constraints=true": crossed, "interpolation=hermite": dips}
    return [
        f"ATM total variance falls on the way to {_dates(compress(slices[1:], at))}, which is a "
        f"calendar arbitrage. mixture.{cure} is meant for that."
        for cure, at in cures.items()
        if at.any()
    ]


def _dates(slices: Iterable[SliceVols]) -> str:
    return ", ".join(dict.fromkeys(piece.settlement.date().isoformat() for piece in slices))


def _notes(
    request: FitRequest, slices: list[SliceVols], settings: MixtureSettings
) -> tuple[list[str], list[str]]:
    """The assumptions and the warnings that can be told before the fit."""
    assumptions, warnings = [], []
    if request.interpolation != "linear":
        assumptions.append("time.interpolation does not apply here: use mixture.interpolation.")
    bare = [piece for piece in slices if not near_the_money(piece, settings).any()]
    lack = f"No quote is within {settings.atm_band:.0%} of the forward on {_dates(bare)}"
    if bare and request.reference is not None:
        assumptions.append(f"{lack}, so the reference surface sets the ATM vol there.")
    elif bare:
        warnings.append(
            f"{lack}, so the ATM vol there is a guess. A reference surface would set it."
        )
    return assumptions, warnings
