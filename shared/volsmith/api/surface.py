"""The `Surface` that users hold."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from volsmith.api.analytics import AnalyticsMethods
from volsmith.api.pricing import PricingMethods
from volsmith.arrays import Floats, Numbers, flatten, positive, restore
from volsmith.calibration.conversion import to_spline
from volsmith.calibration.diagnostics import Diagnostics
from volsmith.calibration.result import Calibration
from volsmith.market.chain import Exercise
from volsmith.surface.arbitrage import surface_arbitrage
from volsmith.surface.arbitrage_report import ArbitrageReport
from volsmith.surface.bands import Band
from volsmith.surface.vol_surface import Expiries


@dataclass(frozen=True, eq=False, repr=False)
class Surface(PricingMethods, AnalyticsMethods):
    """An immutable volatility surface, with its forwards and the record of its fit.

    Numeric arguments broadcast as NumPy's do, and scalars give scalars. An expiry is years, an
    aware `datetime`, or a `date` for the contract that settles at that day's close.
    """

    calibration: Calibration

    @property
    def underlying(self) -> str:
        return self.calibration.surface.underlying

    @property
    def as_of(self) -> datetime:
        return self.calibration.surface.as_of

    @property
    def spot(self) -> float:
        """The spot that agrees with the options, which may differ from the one stated."""
        return self.calibration.surface.curve.spot

    @property
    def exercise(self) -> Exercise:
        """The listed style, which `price` uses unless told otherwise."""
        return self.calibration.surface.exercise

    @property
    def model(self) -> str:
        return self.diagnostics.model

    @property
    def diagnostics(self) -> Diagnostics:
        return self.calibration.diagnostics

    @property
    def expiries(self) -> tuple[datetime, ...]:
        """The settlement instants that were quoted."""
        return tuple(expiry.settlement for expiry in self.diagnostics.expiries)

    def years(self, expiry: Expiries) -> Numbers:
        """ACT/365 years from the quotes to `expiry`."""
        return self._by_expiry(np.copy, expiry)

    def forward(self, expiry: Expiries) -> Numbers:
        return self._by_expiry(self.calibration.surface.curve.forward, expiry)

    def discount(self, expiry: Expiries) -> Numbers:
        return self._by_expiry(self.calibration.surface.curve.discount, expiry)

    def vol(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """The Black vol of the European price on the forward, in calendar years."""
        shape, (strikes, years) = self._points(strike, expiry)
        return restore(self.calibration.surface.vol(strikes, years), shape)

    def vol_error(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """One standard error of `vol`."""
        return self._band(self.calibration.bands.error, 1.0, strike, expiry) - self.vol(
            strike, expiry
        )

    def bid_vol(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """`vol` less half of the market's spread there."""
        return self._band(self.calibration.bands.spread, -0.5, strike, expiry)

    def ask_vol(self, strike: ArrayLike, expiry: Expiries) -> Numbers:
        """`vol` plus half of the market's spread there."""
        return self._band(self.calibration.bands.spread, 0.5, strike, expiry)

    def arbitrage(self) -> ArbitrageReport:
        """The certificate if it holds, and otherwise what a scan finds."""
        return surface_arbitrage(self.calibration.surface, self.calibration.bands.spread)

    def to_spline(self) -> "Surface":
        """The nearest certified `spline` surface."""
        return Surface(to_spline(self.calibration))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the surface's protobuf message: as JSON if `path` ends in .json, else binary."""
        from volsmith.wire import files

        files.save(self.calibration, path)

    def __repr__(self) -> str:
        simulated = "simulated " if self.calibration.surface.is_simulated else ""
        return (
            f"<Surface of {simulated}{self.underlying} at {self.as_of.isoformat()}: {self.model}, "
            f"{len(self.expiries)} expiries{', certified' if self.diagnostics.certified else ''}>"
        )

    def _repr_html_(self) -> str:
        from volsmith.report.page import notebook_frame

        return notebook_frame(self.calibration)

    def _by_expiry(self, function: Callable[[Floats], Floats], expiry: Expiries) -> Numbers:
        years = self.calibration.surface.years(expiry, allow_now=True)
        return restore(function(years.ravel()), years.shape)

    def _points(self, strike: ArrayLike, expiry: Expiries) -> tuple[tuple[int, ...], list[Floats]]:
        return flatten(positive("strike", strike), self.calibration.surface.years(expiry))

    def _band(self, band: Band, share: float, strike: ArrayLike, expiry: Expiries) -> Numbers:
        surface = self.calibration.surface
        shape, (strikes, years) = self._points(strike, expiry)
        pure = surface.pure_terms(strikes, years)
        k = pure.log_moneyness
        moved = np.maximum(surface.pure_vol(k, years) + share * band.width(k, years), 0.0)
        return restore(surface.to_black_vol(pure, years, moved), shape)


def load_surface(path: str | os.PathLike[str]) -> Surface:
    """Opens a surface that `Surface.save` wrote, in this version or an earlier one."""
    from volsmith.wire import files

    return Surface(files.load(path))
