"""The `wang` model: the interpolant of call prices whose density is nearest to a prior.

Wang, Yin and Qi show that the density is the positive part of the prior plus a linear spline with
knots at the strikes, and find that spline by a generalized Newton method.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import solveh_banded

from volsmith.arrays import Floats, Ints
from volsmith.calibration.fitters.price_space.interpolation import (
    InterpolationSettings,
    Ladder,
    fit_interpolant,
)
from volsmith.calibration.fitters.price_space.pilot import Pilot
from volsmith.calibration.fitters.slices import subdivided
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.errors import CalibrationError
from volsmith.smiles.density import log_density
from volsmith.smiles.price_spline import PriceSplineSmile
from volsmith.smiles.prices import price_jet
from volsmith.smiles.protocol import SmileJet

# The prior is taken as linear over this share of the local deviation.
_PRIOR_STEP = 0.2
# The density stays above this share of the least average density nearby, not merely above zero.
_FLOOR_SHARE = 0.3
_NEWTON_STEPS = 200
_TOLERANCE = 1e-10


@dataclass(frozen=True, slots=True)
class WangSettings(InterpolationSettings):
    # The density to stay near: Black's at the ATM vol, or that of the default model.
    prior: Literal["lognormal", "spline"] = "lognormal"


def fit(request: FitRequest, settings: WangSettings) -> ModelFit:
    def smile(ladder: Ladder, pilot: Pilot) -> PriceSplineSmile:
        k = ladder.log_moneyness
        grid = subdivided(k, _PRIOR_STEP * np.sqrt(pilot.variance(k[1:])))
        jet = pilot.jet(grid)
        if settings.prior == "lognormal":
            jet = SmileJet(pilot.variance(0 * grid), 0 * grid, 0 * grid)
        powers = price_jet(k[[0, -1]], pilot.jet(k[[0, -1]])).elasticity
        return through(ladder, np.exp(grid), log_density(grid, jet) / np.exp(grid), powers)

    return fit_interpolant(request, settings, smile)


def through(ladder: Ladder, grid: Floats, prior: Floats, powers: Floats) -> PriceSplineSmile:
    """`grid` includes the ladder's strikes. The tails fall by `powers`, where the prices allow."""
    strikes, moments = ladder.strikes, ladder.butterflies
    edges = (ladder.prices / strikes)[[0, -1]]
    # Each tail takes a part of the outer butterfly, and must leave some for the spline.
    tails = np.clip((powers - [1, 0]) * edges, 0.02 * moments[[0, -1]], 0.9 * moments[[0, -1]])
    moments[[0, -1]] -= tails
    widths = np.pad(np.diff(strikes), 1)
    average = np.pad(2 * moments / (widths[:-1] + widths[1:]), 1, mode="edge")
    floor = _FLOOR_SHARE * np.minimum(np.minimum(average[:-2], average[2:]), average[1:-1])
    knots, densities = _nearest_density(strikes, moments, floor, grid, prior)
    (put_power, call_power), (put, call) = tails / edges + [1, 0], ladder.prices[[0, -1]]
    return PriceSplineSmile(knots, densities, put, put_power, call, call_power)


def _nearest_density(
    strikes: Floats, moments: Floats, floor: Floats, grid: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """Knots and values of the density with these integrals against each strike's hat function."""
    spline = floor + prior.max()  # Well above the floor, so the first step is unconstrained.
    for _ in range(_NEWTON_STEPS):
        knots, excess = _positive_part(grid, prior + np.interp(grid, strikes, spline - floor))
        densities = excess + np.interp(knots, strikes, floor)
        cell = np.searchsorted(strikes, knots[:-1], side="right") - 1
        rising = (np.array([knots[:-1], knots[1:]]) - strikes[cell]) / np.diff(strikes)[cell]
        integral = partial(_integrals, np.diff(knots), cell)
        ends = np.array([densities[:-1], densities[1:]])
        miss = moments - _by_strike(integral(1 - rising, ends), integral(rising, ends))
        if np.abs(miss / moments).max() < _TOLERANCE:
            return knots, densities
        is_free = excess[:-1] + excess[1:] > 0
        up, down = rising * is_free, (1 - rising) * is_free
        diagonal = _by_strike(integral(down, down), integral(up, up))
        bands = np.array([np.append(0, integral(up, down)), diagonal])
        spline = spline + solveh_banded(bands, miss, check_finite=False)
    raise CalibrationError("Wang's Newton iteration did not settle.")


def _integrals(widths: Floats, cell: Ints, f: Floats, g: Floats) -> Floats:
    """∫f·g over each cell between strikes. Both are linear on pieces, and given by their ends."""
    products = (f[0] * (2 * g[0] + g[1]) + f[1] * (g[0] + 2 * g[1])) * widths / 6
    return np.asarray(np.bincount(cell, products), dtype=np.float64)


def _by_strike(at_low: Floats, at_high: Floats) -> Floats:
    """Adds up what the cells give to the strikes at their two ends."""
    return np.asarray(np.append(at_low, 0) + np.append(0, at_high))


def _positive_part(grid: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The knots and values of max(f, 0), for f linear between the points of `grid`."""
    cell = np.flatnonzero(values[:-1] * values[1:] < 0)
    zeros = grid[cell] + np.diff(grid)[cell] * values[cell] / (values[cell] - values[cell + 1])
    is_new = (zeros > grid[cell]) & (zeros < grid[cell + 1])
    at = cell[is_new] + 1
    return np.insert(grid, at, zeros[is_new]), np.insert(np.maximum(values, 0), at, 0.0)


MODEL = Model(PriceSplineSmile, WangSettings, fit)
