"""The `fengler` model: a smoothing spline of call prices, from the last expiry to the first.

The unknowns are the densities at the knots, as multiples of the pilot's. Prices are linear in
them, tails included, so each expiry is one quadratic program (Fengler 2010, equations 38 and 39).
"""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.price_space.pilot import LEEWAY, Pilot, pilots
from volsmith.calibration.fitters.programs import solve_program
from volsmith.calibration.fitters.slices import (
    joined,
    last_to_first,
    subdivided,
    with_enough_quotes,
)
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.errors import CalibrationError
from volsmith.settings import require_within
from volsmith.smiles.density import log_density
from volsmith.smiles.price_spline import PriceSplineSmile, integrate_inward
from volsmith.smiles.prices import otm_price, price_jet, tail_powers

LEAST_QUOTES = 3
# The values of λ that are tried. It weighs the ATM deviation times ∫c″² against squared error bars.
_SMOOTHINGS = np.geomspace(1e-1, 1e6, 15)
# A price that may lie anywhere in its spread has a third of its error bar's variance.
_QUOTE_VARIANCE = 1 / 3
# The knots reach three deviations past the quotes.
_WING_STEPS = 10
# The density keeps this share of the pilot's, which keeps local vol finite.
_DENSITY_FLOOR = 0.1
# Where no quote holds the density, this keeps its ratio to the pilot's level from knot to knot.
_STEADINESS = 2.0
# The calendar condition is imposed at this many points between each two knots, and keeps this
# share of the pilot's forward variance in hand for the points between those.
_CHECKS_PER_CELL, _CALENDAR_MARGIN = 6, 0.1


@dataclass(frozen=True, slots=True)
class FenglerSettings:
    # λ. None chooses it for each expiry by Akaike's criterion.
    smoothing: float | None = None
    knots: int = 60

    def __post_init__(self) -> None:
        require_within("fengler.knots", self.knots, 30, 300)
        if self.smoothing is not None:
            require_within("fengler.smoothing", self.smoothing, 0, 1e9)


@dataclass(frozen=True, slots=True)
class Basis:
    """The splines whose density is the pilot's at one knot and zero at the others.

    A tail's density meets the spline's at the end knot, which fixes its price there.
    """

    log_knots: Floats
    densities: Floats
    powers: Floats

    @property
    def knots(self) -> Floats:
        return np.exp(self.log_knots)

    @property
    def edge_prices(self) -> Floats:
        convexity = self.powers * (self.powers + np.array([-1, 1]))
        return np.asarray((self.densities * self.knots**2)[[0, -1]] / convexity)

    def side(self, end: int, strikes: Floats) -> Floats:
        """Prices and tail probabilities of puts (`end` 0) or calls (−1), a column to a spline."""
        order = -1 if end else 1
        price = np.eye(len(self.knots))[end] * self.edge_prices[end]
        tail = price * self.powers[end] / self.knots[end]
        knots, densities = order * self.knots[::order], np.diag(self.densities)[::order]
        return integrate_inward(knots, densities, price, tail, order * strikes)[:2]

    def prices(self, k: Floats) -> Floats:
        """Out-of-the-money prices at increasing log-moneyness."""
        edge, is_put = np.clip(k, *self.log_knots[[0, -1]]), k < 0
        puts, calls = self.side(0, np.exp(edge[is_put])), self.side(-1, np.exp(edge[~is_put]))
        decay = np.exp(-np.where(is_put, self.powers[0], self.powers[1]) * np.abs(k - edge))
        return np.asarray(np.vstack((puts[0], calls[0])) * decay[:, None])

    def parity(self) -> Floats:
        """Two rows that must each give one: the mean's condition, and the total probability."""
        (put, below), (call, above) = (self.side(end, np.ones(1))[:, 0] for end in (0, -1))
        return np.array([below + above + (put - call) / put.sum(), below + above])

    def smile(self, weights: Floats) -> PriceSplineSmile:
        (put, call), (put_power, call_power) = self.edge_prices * weights[[0, -1]], self.powers
        densities = weights * self.densities
        return PriceSplineSmile(self.knots, densities, put, put_power, call, call_power)


def fit(request: FitRequest, settings: FenglerSettings) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    guides = pilots(request, slices)
    fitted: list[PriceSplineSmile] = []
    smoothings = []

    def smile(index: int) -> PriceSplineSmile:
        pilot, later = guides[index], fitted[-1] if fitted else None
        basis = _basis(pilot, later, settings.knots)
        hessian, gradient, smoothing = _objective(pilot, basis, settings.smoothing)
        fitted.append(basis.smile(_solve(pilot, basis, later, hessian, gradient)))
        smoothings.append(smoothing)
        return fitted[-1]

    surface = joined(request, last_to_first(slices, skipped, smile), skipped)
    outliers = {row: why for pilot in guides.values() for row, why in pilot.outliers.items()}
    details = {"median_smoothing": f"{np.median(smoothings):.3g}"}
    return ModelFit(surface, skipped, outliers, details=details)


def _basis(pilot: Pilot, later: PriceSplineSmile | None, count: int) -> Basis:
    quoted = pilot.quotes.log_moneyness[pilot.is_sound]
    if not quoted.size:
        raise CalibrationError("Every quote is at odds with the neighbouring expiries.")
    below, above = pilot.wings(quoted, _WING_STEPS)
    span = np.concatenate((below, quoted, above))
    fine = np.linspace(span[0], span[-1], 8 * count)
    # Knots crowd near the money, and wherever the density or the strike changes by a large factor.
    position = np.arcsinh(fine / np.sqrt(pilot.variance(np.zeros(1)))) + fine / 2
    position = np.maximum.accumulate(position + fine / np.sqrt(pilot.variance(fine)))
    k = np.interp(np.linspace(position[0], position[-1], count), position, fine)
    ends = k[[0, -1]]
    powers = tail_powers(ends, price_jet(ends, pilot.jet(ends)).elasticity)
    if later is not None:  # A tail that fell more slowly than the next expiry's would cross it.
        powers = np.maximum(powers, [later.put_power, later.call_power])
    return Basis(k, log_density(k, pilot.jet(k)) / np.exp(k), powers)


def _objective(pilot: Pilot, basis: Basis, smoothing: float | None) -> tuple[Floats, Floats, float]:
    quoted = pilot.quotes.log_moneyness[pilot.is_sound]
    prices, errors = (column[pilot.is_sound] for column in pilot.quoted_prices())
    design, target = basis.prices(quoted) / errors[:, None], prices / errors
    steps = np.diff(np.eye(len(basis.knots)), axis=0)
    misfit, pull = design.T @ design, design.T @ target
    hessian = misfit + _STEADINESS * steps.T @ steps
    # Green and Silverman's R, over the quoted strikes.
    is_quoted = (basis.log_knots[1:] > quoted[0]) & (basis.log_knots[:-1] < quoted[-1])
    widths = np.diff(basis.knots) * is_quoted * np.sqrt(pilot.variance(np.zeros(1)))
    half = np.diag(np.append(widths, 0) + np.append(0, widths)) + np.diag(widths, 1)
    roughness = (half + half.T) / 6 * np.outer(basis.densities, basis.densities)
    if smoothing is None:
        parity = basis.parity()
        tie = 100 * np.trace(misfit)  # Stiff enough to stand in for the two equalities.
        systems = hessian + tie * parity.T @ parity + _SMOOTHINGS[:, None, None] * roughness
        solved = np.linalg.solve(systems, np.column_stack((pull + tie * parity.sum(0), misfit)))
        chi_square = ((solved[:, :, 0] @ design.T - target) ** 2).sum(axis=1)
        freedom = np.trace(solved[:, :, 1:], axis1=1, axis2=2)
        smoothing = float(_SMOOTHINGS[np.argmin(chi_square / _QUOTE_VARIANCE + 2 * freedom)])
    return hessian + smoothing * roughness, -pull, smoothing


def _solve(
    pilot: Pilot, basis: Basis, later: PriceSplineSmile | None, hessian: Floats, gradient: Floats
) -> Floats:
    count = len(basis.knots)
    k = subdivided(basis.log_knots, np.diff(basis.log_knots) / (_CHECKS_PER_CELL - 0.5))
    ceiling, floor = np.full((2, len(k)), [[np.inf], [-np.inf]])
    if later is not None:
        theirs = np.log(later.strikes)
        k = np.concatenate((theirs[theirs < k[0]], k, theirs[theirs > k[-1]]))
        gap = (pilot.variance(k, pilot.after) - pilot.variance(k)) / LEEWAY
        variance = later.total_variance(k)
        ceiling = otm_price(k, variance - _CALENDAR_MARGIN * np.minimum(gap, variance))
        floor = np.full(len(k), -np.inf)
    if pilot.before is not None:
        # Without this, a wing that no quote holds up could press earlier expiries off their quotes.
        is_inside = (k >= basis.log_knots[0]) & (k <= basis.log_knots[-1])
        floor[is_inside] = pilot.price(k[is_inside], pilot.before)
    rows = basis.prices(k)
    size = np.maximum(rows.max(axis=1), 1e-290)
    rows = np.vstack((basis.parity(), rows / size[:, None]))
    unit = np.sqrt(np.diag(hessian))
    upper = np.concatenate((np.full(count, np.inf), [1, 1], ceiling / size))
    # What is wanted but not needed gives way first.
    for least, lowest in ((_DENSITY_FLOOR, floor), (_DENSITY_FLOOR, None), (1e-4, None)):
        held = np.full(len(k), -np.inf) if lowest is None else lowest / size
        lower = np.concatenate((least * unit, [1, 1], held))
        scaled = hessian / np.outer(unit, unit)
        weights = solve_program(scaled, gradient / unit, rows / unit, lower, upper)
        if weights is not None:
            return np.maximum(weights / unit, least)
    raise CalibrationError("No convex prices lie below those of the next expiry.")


MODEL = Model(PriceSplineSmile, FenglerSettings, fit)
