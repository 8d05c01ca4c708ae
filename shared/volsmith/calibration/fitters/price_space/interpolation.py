"""The fit of a method that interpolates: first the nearest prices with no arbitrage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.price_space.pilot import WING_STEP, Pilot, pilots
from volsmith.calibration.fitters.programs import solve_program
from volsmith.calibration.fitters.slices import (
    joined,
    last_to_first,
    subdivided,
    with_enough_quotes,
)
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.errors import CalibrationError, InputError
from volsmith.market.vols import QuoteStatus
from volsmith.settings import require_within
from volsmith.smiles.protocol import Smile

LEAST_QUOTES = 3
# The program is dense in the strikes, so past this many it takes every second one, or third.
MOST_STRIKES = 600
# Quotes whose butterflies are all worth this share of the pilot's are left exactly as they are.
_CLEAN_SHARE = 0.01
# Prices at added strikes give way to the quotes: their error bars are this many times their size.
_ADDED_ERROR = 5.0


@dataclass(frozen=True, slots=True)
class InterpolationSettings:
    # Moved prices keep each butterfly from this share of the pilot's up to its inverse. The very
    # nearest prices lie on straight lines, with no density but for spikes at the corners.
    butterfly_floor: float = 0.5

    def __post_init__(self) -> None:
        require_within("butterfly_floor", self.butterfly_floor, _CLEAN_SHARE, 0.95)


@dataclass(frozen=True, slots=True)
class Ladder:
    """Out-of-the-money prices at increasing strikes, on both sides of the forward."""

    log_moneyness: Floats
    prices: Floats

    @property
    def strikes(self) -> Floats:
        return np.exp(self.log_moneyness)

    @property
    def butterflies(self) -> Floats:
        """The rise in the call's slope at each strike. Zero and infinity are the outer strikes."""
        strikes = self.strikes
        # A put and a call differ by a line, so the chord across the forward needs that put back.
        above = np.searchsorted(strikes, 1.0)
        share = (strikes[above] - 1) / (strikes[above] - strikes[above - 1])
        rises = _slope_rises(strikes, self.prices[:, None])[:, 0]
        rises[above - 1 : above + 1] += share, 1 - share
        return rises


def fit_interpolant(
    request: FitRequest, settings: InterpolationSettings, through: Callable[[Ladder, Pilot], Smile]
) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    guides = pilots(request, slices)
    set_aside: dict[int, QuoteStatus] = {}
    moved = []

    def smile(index: int) -> Smile:
        pilot = guides[index]
        ladder = _as_quoted(pilot)
        if ladder is None:
            ladder = _nearest(pilot, settings.butterfly_floor)
            set_aside.update(pilot.outliers)
            moved.append(index)
        try:
            with np.errstate(all="ignore"):
                return through(ladder, pilot)
        except (InputError, np.linalg.LinAlgError):
            raise CalibrationError("The prices are too uneven to interpolate.") from None

    surface = joined(request, last_to_first(slices, skipped, smile), skipped)
    return ModelFit(surface, skipped, set_aside, details={"expiries_moved": str(len(moved))})


def _slope_rises(strikes: Floats, prices: Floats) -> Floats:
    slopes = np.diff(prices, axis=0, prepend=0) / np.diff(strikes, prepend=0)[:, None]
    return np.diff(slopes, axis=0, append=0)


def _with_wings(pilot: Pilot, k: Floats, prices: Floats) -> Ladder:
    below, above = pilot.wings(k)
    return Ladder(
        np.concatenate((below, k, above)),
        np.concatenate((pilot.price(below), prices, pilot.price(above))),
    )


def _calendar_bounds(pilot: Pilot, k: Floats) -> tuple[Floats, Floats]:
    """Prices between these can't cross a neighbour that keeps to its own."""
    lowest = pilot.price(k, pilot.before) if pilot.before else np.zeros_like(k)
    return lowest, pilot.price(k, pilot.after) if pilot.after else np.full_like(k, np.inf)


def _as_quoted(pilot: Pilot) -> Ladder | None:
    """The quotes themselves, with the pilot's wings if those fit on, or None if they must move."""
    k, (prices, _) = pilot.quotes.log_moneyness, pilot.quoted_prices()
    lowest, highest = _calendar_bounds(pilot, k)
    if not ((lowest < prices) & (prices < highest)).all():
        return None
    for ladder in (_with_wings(pilot, k, prices), Ladder(k, prices)):
        points = ladder.log_moneyness
        if points[0] < 0 < points[-1]:
            least = _CLEAN_SHARE * Ladder(points, pilot.price(points)).butterflies
            if (ladder.butterflies > np.maximum(least, 0)).all():
                return ladder
    return None


def _nearest(pilot: Pilot, floor: float) -> Ladder:
    """Least squares in error bars. The pilot meets every constraint, so there is a solution."""
    kept = np.flatnonzero(pilot.is_sound)
    if not kept.size:
        raise CalibrationError("Every quote is at odds with the neighbouring expiries.")
    kept = kept[:: 1 + (len(kept) - 1) // MOST_STRIKES]
    quoted = pilot.quotes.log_moneyness[kept]
    prices, errors = (column[kept] for column in pilot.quoted_prices())
    # Wide gaps get strikes too, so that the calendar bounds hold in them.
    filled = subdivided(quoted, WING_STEP * np.sqrt(pilot.variance(quoted[1:])))
    premium = np.interp(filled, quoted, np.log(prices / pilot.price(quoted)))
    ladder = _with_wings(pilot, filled, pilot.price(filled) * np.exp(premium))
    k, guide = ladder.log_moneyness, pilot.price(ladder.log_moneyness)
    error = _ADDED_ERROR * ladder.prices
    error[np.searchsorted(k, quoted)] = errors
    lowest, highest = _calendar_bounds(pilot, k)
    rows = _slope_rises(ladder.strikes, np.diag(error))
    size = np.abs(rows).max(axis=1)
    least, most = (
        np.outer([floor, 1 / floor], Ladder(k, guide).butterflies) - ladder.butterflies
    ) / size
    moves = solve_program(
        np.eye(len(k)),
        np.zeros(len(k)),
        rows / size[:, None],
        np.append((np.maximum(lowest, floor * guide) - ladder.prices) / error, least),
        np.append((highest - ladder.prices) / error, most),
    )
    if moves is not None:
        ladder = Ladder(k, ladder.prices + error * moves)
    if not ((ladder.butterflies > 0).all() and (ladder.prices > 0).all()):
        raise CalibrationError("No prices free of arbitrage could be found near the quotes.")
    return ladder
