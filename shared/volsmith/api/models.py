"""The models' own parameters, the matrix that they are fitted to, and comparisons between them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volsmith.api.fitting import checked_chain, market_vols
from volsmith.api.surface import Surface
from volsmith.arrays import Floats, Numbers, numbers, positive, require, restore
from volsmith.calibration.comparison import ModelComparison, compare
from volsmith.calibration.registry import MODEL_NAMES
from volsmith.errors import InputError
from volsmith.kernels import _sabr
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.settings import Overrides
from volsmith.smiles.asymptotics import LEE_BOUND, moment_from_slope, slope_from_moment
from volsmith.smiles.parametric import insist, number
from volsmith.smiles.protocol import Smile
from volsmith.smiles.sabr import check_dynamics
from volsmith.surface import asymptotics as limits
from volsmith.surface.sliced import SlicedSurface


@dataclass(frozen=True, slots=True, eq=False)
class VolMatrix:
    """The market's vols with one standard error each: a row to an expiry, a column to a strike.

    A strike's call and put are combined, and a cell without a usable quote is NaN. Vols and
    log-moneyness are the pure stock's, which are the plain ones if there are no cash dividends.
    """

    expiries: tuple[datetime, ...]
    years: Floats
    forwards: Floats
    strikes: Floats
    log_moneyness: Floats
    vol: Floats
    error: Floats


def vol_matrix(chain: Chain, *, settings: Overrides | None = None) -> VolMatrix:
    """The vols and error bars that every model is fitted to."""
    slices = (vols := market_vols(chain, settings)).slices
    strikes = np.unique(np.concatenate([vols.chain.strike[quotes.row] for quotes in slices]))
    cells = np.full((3, len(slices), len(strikes)), np.nan)
    for row, quotes in enumerate(slices):
        columns = np.searchsorted(strikes, vols.chain.strike[quotes.row])
        cells[:, row, columns] = quotes.log_moneyness, quotes.vol, quotes.error
    years = np.array([quotes.years for quotes in slices])
    expiries = tuple(quotes.settlement for quotes in slices)
    return VolMatrix(expiries, years, vols.curve.forward(years), strikes, *cells)


def compare_models(
    chain: Chain,
    models: Iterable[str] = MODEL_NAMES,
    *,
    settings: Overrides | None = None,
    events: Iterable[Event] = (),
) -> tuple[ModelComparison, ...]:
    """Fits each model on the same forwards. One that can fit nothing does not stop the others."""
    names = (models,) if isinstance(models, str) else tuple(models)
    return compare(checked_chain(chain), names, settings, tuple(events))


def fitted_smiles(surface: Surface) -> dict[datetime, Smile]:
    """Each fitted expiry's own parameters, such as an `SviSmile`, by its settlement instant."""
    variance = _opened(surface).calibration.surface.variance
    if not isinstance(variance, SlicedSurface):
        raise InputError(f"This {surface.model} surface is not a smile per expiry.", "surface")
    settlements = {expiry.years: expiry.settlement for expiry in surface.diagnostics.expiries}
    pairs = zip(variance.expiries.tolist(), variance.smiles, strict=True)
    return {settlements[years]: smile for years, smile in pairs}


def asymptotics(surface: Surface) -> limits.Asymptotics:
    """The surface's limits in strike and in expiry, checked against what theory allows."""
    return limits.asymptotics(_opened(surface).calibration.surface.variance)


def moment_from_wing_slope(slope: ArrayLike) -> Numbers:
    """Lee's formula: the highest p with E[S^(1+p)] finite, from the call wing's lim w/k.

    The put wing's slope gives the highest q with E[S^−q] finite.
    """
    slopes = numbers("slope", slope)
    require("slope", slopes, (slopes >= 0) & (slopes <= LEE_BOUND), "from 0 to 2")
    return restore(moment_from_slope(np.abs(slopes).ravel()), slopes.shape)


def wing_slope_from_moment(moment: ArrayLike) -> Numbers:
    """The inverse of `moment_from_wing_slope`."""
    moments = numbers("moment", moment)
    require("moment", moments, moments >= 0, "zero or more")
    return restore(slope_from_moment(moments.ravel()), moments.shape)


def sabr_vol(
    forward: float,
    strike: ArrayLike,
    years: float,
    alpha: float,
    beta: float,
    nu: float,
    rho: float,
    *,
    expansion: Literal["obloj", "hagan"] = "obloj",
) -> Numbers:
    """SABR's Black vol at each strike, with Obłój's correction or in Hagan's original form."""
    if expansion not in ("obloj", "hagan"):
        raise InputError(f"expansion must be obloj or hagan, not {expansion!r}.", "expansion")
    unit, root = _sabr_units(forward, years, beta, nu, rho)
    insist(number("alpha", alpha) > 0, "alpha", "positive", alpha)
    strikes = positive("strike", strike)
    k = np.log(strikes.ravel() / forward)
    vol = _sabr.deviations(k, alpha / unit, beta, nu * root, rho, expansion == "hagan") / root
    holds = (vol > 0) & (vol < np.inf)
    require("strike", strikes.ravel(), holds, "where the expansion gives a positive vol")
    return restore(vol, strikes.shape)


def sabr_alpha(
    forward: float, years: float, atm_vol: float, beta: float, nu: float, rho: float
) -> float:
    """The α that gives `atm_vol` at the forward: the smallest root of the ATM cubic."""
    unit, root = _sabr_units(forward, years, beta, nu, rho)
    insist(number("atm_vol", atm_vol) > 0, "atm_vol", "positive", atm_vol)
    alpha = _sabr.atm_alpha(atm_vol * root, beta, nu * root, rho) * unit
    insist(
        alpha > 0, "atm_vol", "low enough for the expansion to reach at this nu and rho", atm_vol
    )
    return alpha


def _sabr_units(
    forward: float, years: float, beta: float, nu: float, rho: float
) -> tuple[float, float]:
    """The unit of α, and √years: the kernel works with a forward and a time of one."""
    for name, value in (("forward", forward), ("years", years)):
        insist(number(name, value) > 0, name, "positive", value)
    check_dynamics(number("beta", beta), number("nu", nu), number("rho", rho))
    return math.pow(forward, 1 - beta) / math.sqrt(years), math.sqrt(years)


def _opened(surface: Surface) -> Surface:
    if not isinstance(surface, Surface):
        raise InputError(f"Expected a Surface, not {type(surface).__name__}.", "surface")
    return surface
