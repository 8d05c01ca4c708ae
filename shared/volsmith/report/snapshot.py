"""The few hundred numbers that a series' page keeps of each surface."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from volsmith.analytics.deltas import vol_by_delta
from volsmith.analytics.dynamics import variance_skew
from volsmith.analytics.term import atm_vol
from volsmith.arrays import Floats
from volsmith.calibration.result import Calibration
from volsmith.forwards.results import DividendUnit
from volsmith.market.time import ONE_DAY

TENOR_DAYS = np.array([1.0, 3, 7, 14, 30, 60, 91, 182, 365, 730])
DELTAS = {"10Δ put": -0.1, "25Δ put": -0.25, "50Δ": 0.5, "25Δ call": 0.25, "10Δ call": 0.1}


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """`atm_vol`, `skew` and `vols` have a row a tenor, and `vols` a column a delta. `is_spanned`
    marks the tenors within the fitted expiries. Each expiry's `dividends` are its smoothed and raw
    values and its lower and upper bounds."""

    underlying: str
    as_of: datetime
    exchange: str
    is_simulated: bool
    spot: float
    inside: int
    scored: int
    certified: bool
    atm_vol: Floats
    skew: Floats
    vols: Floats
    is_spanned: tuple[bool, ...]
    dividend_unit: DividendUnit
    dividends: dict[datetime, tuple[float, float, float, float]]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


def snapshot(calibration: Calibration) -> Snapshot:
    surface, diagnostics = calibration.surface, calibration.diagnostics
    years, fitted = TENOR_DAYS * ONE_DAY, surface.variance.expiries
    deltas, times = np.meshgrid(list(DELTAS.values()), years)
    return Snapshot(
        underlying=surface.underlying,
        as_of=surface.as_of,
        exchange=surface.exchange,
        is_simulated=surface.is_simulated,
        spot=surface.curve.spot,
        inside=diagnostics.inside,
        scored=diagnostics.scored,
        certified=diagnostics.certified,
        atm_vol=atm_vol(surface, years),
        skew=variance_skew(surface, years),
        vols=vol_by_delta(surface, deltas.ravel(), times.ravel()).reshape(times.shape),
        is_spanned=tuple((fitted <= each).any() and (fitted >= each).any() for each in years),
        dividend_unit=diagnostics.forwards.dividend_unit,
        dividends={
            each.settlement: (
                each.dividend,
                each.raw_dividend,
                each.dividend_bid,
                each.dividend_ask,
            )
            for each in diagnostics.forwards.expiries
        },
        assumptions=diagnostics.assumptions,
        warnings=diagnostics.warnings,
    )
