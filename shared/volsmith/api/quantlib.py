"""A surface as a QuantLib volatility structure."""

from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volsmith.analytics.roots import atm_deviation
from volsmith.analytics.tables import grid
from volsmith.arrays import Floats, positive
from volsmith.errors import InputError, VolsmithError
from volsmith.market.clock import HORIZON_DAYS
from volsmith.market.exchanges import exchange
from volsmith.market.time import ONE_DAY, years_after
from volsmith.surface.vol_surface import Expiries, VolSurface

_STRIKES = 401
_DEVIATIONS, _FURTHEST = 6.0, 5.0
# Dates are daily for as long as the clock knows weekends, and then this many more.
_LATER_DATES = 100


def black_vol_structure(
    surface: VolSurface, strike: ArrayLike | None, expiry: Expiries | None
) -> Any:
    """A `BlackVarianceSurface` whose variance on a date is the surface's at that day's close.

    QuantLib counts whole days from the quotes' date, so its vol is scaled to keep prices equal.
    """
    try:
        import QuantLib as ql
    except ImportError:
        raise VolsmithError("QuantLib is not installed. Run: pip install QuantLib") from None

    today = _date_at(surface, 0.0)
    given = _default_years(surface) if expiry is None else surface.years(expiry).ravel()
    dates = sorted({_date_at(surface, years) for years in given} - {today})
    if not dates:
        raise InputError("QuantLib needs an expiry on a later day than the quotes.", "expiry")
    closes = surface.years(dates)
    strikes = _default_strikes(surface, closes) if strike is None else positive("strike", strike)
    strikes = np.unique(strikes)
    if strikes.size < 2:
        raise InputError("QuantLib needs at least two strikes.", "strike")
    years, across = grid(closes, strikes)
    whole_years = np.array([(day - today).days * ONE_DAY for day in dates])
    vols = surface.vol(across, years).reshape(closes.size, -1).T * np.sqrt(closes / whole_years)
    flat = ql.BlackVarianceSurface.ConstantExtrapolation
    structure = ql.BlackVarianceSurface(
        ql.Date.from_date(today),
        ql.NullCalendar(),
        [ql.Date.from_date(day) for day in dates],
        strikes.tolist(),
        ql.Matrix(vols.tolist()),
        ql.Actual365Fixed(),
        flat,
        flat,
    )
    structure.enableExtrapolation()
    return structure


def _date_at(surface: VolSurface, years: float) -> date:
    instant = years_after(surface.as_of, years) + timedelta(milliseconds=1)
    return exchange(surface.exchange).local_date(instant)


def _default_years(surface: VolSurface) -> Floats:
    fitted = surface.variance.expiries
    daily = np.arange(1, HORIZON_DAYS + 1) * ONE_DAY
    later = np.linspace(daily[-1], fitted.max(initial=daily[-1]), _LATER_DATES)
    return np.concatenate((daily, later, fitted))


def _default_strikes(surface: VolSurface, years: Floats) -> Floats:
    """Close enough near the spot for the first date, and wide enough for the last."""
    first, last = atm_deviation(surface, years[[0, -1]])
    scale = np.sqrt(first * last) / 2
    reach = np.arcsinh(min(_DEVIATIONS * last, _FURTHEST) / scale)
    log_moneyness: Floats = scale * np.sinh(np.linspace(-reach, reach, _STRIKES))
    return surface.curve.spot * np.exp(log_moneyness)
