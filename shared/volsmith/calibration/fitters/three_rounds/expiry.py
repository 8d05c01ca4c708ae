"""One expiry in a parametric fit: its targets, its grids and its parameters so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.slices import atm_deviation
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings
from volsmith.kernels._parametric import SmileProblem, minimize
from volsmith.market.vols import SliceVols
from volsmith.smiles.parametric import strike_grid

# A butterfly factor one unit short counts as this many error bars.
BUTTERFLY_STIFFNESS = 2000.0
# A forward vol outside its corridor counts as a quote whose error bar is 2% of its vol.
CORRIDOR_STIFFNESS = 50.0
# A search stops when a step gains less than this share of the cost.
TOLERANCE = 5e-4
# A first pass is nearly least squares, so that a poor start can't make outliers of good quotes.
_FIRST_LOSS_SCALE = 10.0
_FIRST_TOLERANCE = 2e-2
# The broad loss adds this share of the vol to an error bar, times 1 + z² at z deviations out.
_BROAD_ERROR = 0.025
# A χ² that is all rounding.
_EXACT = 1e-16
# The points of a second difference, relative to the distance from the money.
_TRIPLE = np.array([-0.02, 0.0, 0.02])
_NO_POINTS = np.empty(0)


class Targets(NamedTuple):
    """Ranges of vol·√years, with error bars in the same unit."""

    log_moneyness: Floats = _NO_POINTS
    low: Floats = _NO_POINTS
    high: Floats = _NO_POINTS
    error: Floats = _NO_POINTS
    broad_error: Floats = _NO_POINTS


class Expiry:
    def __init__(
        self, quotes: SliceVols, time: float, family: Family, settings: RoundSettings
    ) -> None:
        self.quotes, self.time, self.family, self.settings = quotes, time, family, settings
        self.scale = atm_deviation(quotes)
        self.lower, self.upper = map(np.array, family.bounds(quotes, self.scale))
        self.prior = self.parameters = np.clip(family.typical, self.lower, self.upper)
        self.pull = 1 / np.array(family.drift)
        self.targets = _quoted_targets(quotes)
        reach = settings.width * self.scale
        self.span = min(quotes.log_moneyness[0], -reach), max(quotes.log_moneyness[-1], reach)

    @property
    def quality(self) -> float:
        """Grows with the number of strikes and their range, and falls with their error bars."""
        k = self.quotes.log_moneyness
        width = math.asinh(k[-1] / self.scale) - math.asinh(k[0] / self.scale)
        return float(width * np.log1p(self.quotes.vol / self.quotes.error).sum())

    @property
    def misfits(self) -> Floats:
        """The smile's vol less each quote's, in error bars."""
        quotes = self.quotes
        vol = np.sqrt(self.variance(quotes.log_moneyness) / quotes.years)
        return np.asarray((vol - quotes.vol) / quotes.error)

    @property
    def quotes_met(self) -> int:
        return int(np.count_nonzero(np.abs(self.misfits) <= 1))

    def variance(self, log_moneyness: Floats) -> Floats:
        variance: Floats = self._curve(self.parameters[None], log_moneyness)[0]
        return variance

    def problem(self, added: Targets | None = None, grids: Sequence[Floats] = ()) -> SmileProblem:
        quoted, added = self.targets, added or Targets()
        checks = self._butterfly_triples() if self.settings.butterfly_free else _NO_POINTS
        return SmileProblem(
            self._curve,
            np.concatenate((quoted.log_moneyness, added.log_moneyness, checks, *grids)),
            np.concatenate((quoted.low, added.low)),
            np.concatenate((quoted.high, added.high)),
            np.concatenate((quoted.error, added.error)),
            np.concatenate((quoted.broad_error, added.broad_error)),
            len(quoted.low),
            len(checks) // 3,
            self.prior,
            self.pull,
            self.time,
        )

    def fit(self, neighbour: "Expiry | None") -> bool:
        """Starts from the neighbour's shape and leans on it. False if no start has a smile."""
        usual = self.parameters
        if neighbour is not None:
            self.prior = neighbour.parameters
        own = self.family.starts(self.quotes, self.scale)
        if not (self._fit_from([self.prior, *own]) or self._fit_from([usual])):
            return False
        self._loosen_prior(own)
        return True

    def _fit_from(self, starts: list[Floats]) -> bool:
        problem = self.problem()
        found = [self._search(problem, start, rough=True) for start in starts]
        best, _ = min(found, key=lambda pair: pair[1] if pair[1] < math.inf else math.inf)
        self.parameters, cost = self._search(problem, best)
        return math.isfinite(cost)

    def refit(self, added: Targets) -> None:
        self.parameters, _ = self._search(self.problem(added), self.parameters)

    def _loosen_prior(self, starts: list[Floats]) -> None:
        """Lets go of the neighbour while that, and not noise in the quotes, limits the fit."""
        spare = len(self.quotes) - np.count_nonzero(self.lower < self.upper)

        while spare > 1:
            before, strain = np.sum(self.misfits**2), self.pull * (self.parameters - self.prior)
            if not _EXACT < before < 5 * (strain @ strain):
                return
            held = self.parameters, self.pull
            self.pull = self.pull / 1000
            self._fit_from([self.parameters, *starts])
            if not np.sum(self.misfits**2) < before / 100:
                self.parameters, self.pull = held
                return

    def _search(
        self, problem: SmileProblem, start: Floats, rough: bool = False
    ) -> tuple[Floats, float]:
        terms = penalties(self.settings)
        if rough:
            terms["loss_scale"] *= _FIRST_LOSS_SCALE
            terms["butterfly_stiffness"] /= _FIRST_LOSS_SCALE
        lower, upper = self.lower[None], self.upper[None]
        start = np.minimum(np.maximum(start, lower), upper)
        tolerance = _FIRST_TOLERANCE if rough else TOLERANCE
        rows, cost = minimize([problem], start, lower, upper, terms, tolerance)
        return rows[0], cost

    def _curve(self, rows: Floats, log_moneyness: Floats) -> Floats:
        return self.family.variances(rows, log_moneyness, self.scale)

    def _butterfly_triples(self) -> Floats:
        lowest, highest = (end * self.family.butterfly_reach for end in self.span)
        grid = strike_grid(lowest, highest, 2 * self.scale, self.family.butterfly_points)[:, None]
        return np.ravel(grid + np.hypot(grid, self.scale) * _TRIPLE)


def penalties(settings: RoundSettings, stiffness: float = 0.0, grid: int = 0) -> dict[str, float]:
    return {
        "loss_scale": settings.loss_scale,
        "butterfly_stiffness": BUTTERFLY_STIFFNESS,
        "calendar_stiffness": stiffness,
        "corridor_stiffness": CORRIDOR_STIFFNESS,
        "lowest_forward_vol": settings.lowest_forward_vol,
        "highest_forward_vol": settings.highest_forward_vol,
        "grid": grid,
    }


def _quoted_targets(quotes: SliceVols) -> Targets:
    """A point for each quote, and a range for each cap, with the nearest quote's error bar."""
    root, caps = math.sqrt(quotes.years), quotes.cap_log_moneyness
    k = np.concatenate((quotes.log_moneyness, caps))
    high = root * np.concatenate((quotes.vol, quotes.cap_vol))
    low = np.concatenate((high[: len(quotes)], np.zeros_like(caps)))
    error = root * np.concatenate(
        (quotes.error, np.interp(caps, quotes.log_moneyness, quotes.error))
    )
    return Targets(k, low, high, error, error + _BROAD_ERROR * (high + k**2 / high))
