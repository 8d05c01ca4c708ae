"""A first estimate of the surface, which gives a price-space method its wings and its units."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.calibration.fitters.spline.fit import fit_slices
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.model import FitRequest
from volsmith.kernels.black import black_vega
from volsmith.market.vols import QuoteStatus, SliceVols
from volsmith.smiles.parametric import strike_grid
from volsmith.smiles.prices import otm_price
from volsmith.smiles.protocol import SmileJet, VarianceSurface

# Wings run on from the last quote in steps of this share of the deviation there.
WING_STEP = 0.3
# They stop at a price, or a log-moneyness, that is of no interest to anyone.
_LEAST_PRICE, _FURTHEST = 1e-10, 8.0
# An expiry may stray from the pilot by this share of the way to its neighbour. Under a half leaves
# room for what happens between strikes.
LEEWAY = 0.4
# No price is trusted to better than this share of itself, which keeps the programs well scaled.
_LEAST_RELATIVE_ERROR = 1e-6


@dataclass(frozen=True, slots=True)
class Pilot:
    """The default model's fit around one expiry. `before` and `after` are its neighbours' years."""

    quotes: SliceVols
    is_sound: Bools
    surface: VarianceSurface
    before: float | None
    after: float | None

    @property
    def outliers(self) -> dict[int, QuoteStatus]:
        return dict.fromkeys(self.quotes.row[~self.is_sound].tolist(), QuoteStatus.OUTLIER)

    def quoted_prices(self) -> tuple[Floats, Floats]:
        """Each quote's out-of-the-money price, and its error bar."""
        quotes = self.quotes
        price = otm_price(quotes.log_moneyness, quotes.total_variance)
        vega = black_vega(1.0, np.exp(quotes.log_moneyness), quotes.years, quotes.vol)
        return price, np.maximum(vega * quotes.error, _LEAST_RELATIVE_ERROR * price)

    def jet(self, log_moneyness: Floats) -> SmileJet:
        return self.surface.jet(log_moneyness, np.full_like(log_moneyness, self.quotes.years)).smile

    def variance(self, log_moneyness: Floats, toward: float | None = None) -> Floats:
        """The expiry's own total variance, or its limit toward the expiry `toward` years away."""
        years = self.quotes.years
        if toward is not None:
            years += LEEWAY * (toward - years)
        return self.surface.total_variance(log_moneyness, np.full_like(log_moneyness, years))

    def price(self, log_moneyness: Floats, toward: float | None = None) -> Floats:
        return otm_price(log_moneyness, self.variance(log_moneyness, toward))

    def wings(self, log_moneyness: Floats, steps: int = 100) -> tuple[Floats, Floats]:
        """Increasing points below and above these, ending either side of the forward."""
        return -self._wing(log_moneyness[0], -1, steps)[::-1], self._wing(
            log_moneyness[-1], 1, steps
        )

    def _wing(self, edge: float, side: int, steps: int) -> Floats:
        """At most `steps` points past both `edge` and the forward, as side·k."""
        start = side * edge
        deviation = float(np.sqrt(self.variance(np.zeros(1))[0]))
        fine = strike_grid(start, max(start, _FURTHEST) + deviation, deviation, 300)
        variance = self.variance(side * fine)
        travelled = np.cumsum(np.append(0, np.diff(fine) / np.sqrt(variance[1:])))
        marks = WING_STEP * np.arange(1, steps + 2 + np.interp(0, fine, travelled) / WING_STEP)
        points = np.interp(marks[marks < travelled[-1]], travelled, fine)
        matters = (self.price(side * points) > _LEAST_PRICE) & (points < _FURTHEST)
        is_needed = np.append(start, points[:-1]) <= 0
        return np.asarray(points[np.logical_and.accumulate(matters | is_needed)])


def pilots(request: FitRequest, slices: dict[int, SliceVols]) -> dict[int, Pilot]:
    fit = fit_slices(list(slices.values()), request.clock, SplineSettings())
    outliers = np.array(list(fit.set_aside), dtype=np.int64)
    years = [None, *(quotes.years for quotes in slices.values()), None]
    found = {}
    for place, (index, quotes) in enumerate(slices.items()):
        is_sound = ~np.isin(quotes.row, outliers)
        found[index] = Pilot(quotes, is_sound, fit.variance, years[place], years[place + 2])
    return found
