"""The `kahale` model: Kahalé's interpolation of call prices, with a continuous slope or density.

An interpolant's slope at a strike lies between the chords on its two sides, and so splits that
strike's butterfly between the pieces there. C1 splits it evenly. C2 finds the splits at which the
densities meet. Either way, a piece is then fixed by its probability and its mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import expit, ndtri

from volsmith.arrays import Floats
from volsmith.calibration.fitters.price_space.interpolation import (
    InterpolationSettings,
    Ladder,
    fit_interpolant,
)
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.errors import CalibrationError
from volsmith.smiles.kahale import KahaleSmile, lognormal_tail, piece_ends, piece_samples

_BUMP = 1e-5
# The largest jump in the log density that counts as none.
_CONTINUITY = 1e-6
_NEWTON_STEPS = 60


@dataclass(frozen=True, slots=True)
class KahaleSettings(InterpolationSettings):
    smoothness: Literal["c1", "c2"] = "c2"


class Pieces(NamedTuple):
    """The log density of k is given just below and just above each strike."""

    probabilities: Floats
    tilts: Floats
    tail_deviations: Floats
    below: Floats
    above: Floats


def fit(request: FitRequest, settings: KahaleSettings) -> ModelFit:
    return fit_interpolant(
        request, settings, lambda ladder, _: through(ladder, settings.smoothness)
    )


def through(ladder: Ladder, smoothness: Literal["c1", "c2"]) -> KahaleSmile:
    even = np.zeros_like(ladder.prices)
    pieces = _pieces(ladder, even, even, None) if smoothness == "c1" else _continuous(ladder)
    put, call = pieces.tail_deviations.tolist()
    return KahaleSmile(ladder.strikes, pieces.probabilities, pieces.tilts, put, call)


def _continuous(ladder: Ladder) -> Pieces:
    """Newton's method on all the splits at once. Each jump depends on three of them."""
    widths = np.diff(ladder.strikes)
    splits = np.concatenate(([0.0], np.log(widths[:-1] / widths[1:]), [0.0]))
    pieces = _pieces(ladder, splits, splits, None)
    for _ in range(_NEWTON_STEPS):
        jumps = pieces.below - pieces.above
        if np.abs(jumps).max() < _CONTINUITY:
            return pieces
        low = _pieces(ladder, splits + _BUMP, splits, pieces)
        high = _pieces(ladder, splits, splits + _BUMP, pieces)
        bands = [
            np.roll(pieces.above - high.above, 1),
            high.below - pieces.below + pieces.above - low.above,
            np.roll(low.below - pieces.below, -1),
        ]
        step = solve_banded((1, 1), np.array(bands) / _BUMP, jumps, check_finite=False)
        splits = splits - np.clip(step, -1, 1)
        pieces = _pieces(ladder, splits, splits, pieces)
    raise CalibrationError("Kahalé's C2 iteration did not settle. Set kahale.smoothness to c1.")


def _pieces(ladder: Ladder, at_low: Floats, at_high: Floats, near: Pieces | None) -> Pieces:
    """The pieces, each with the split `at_low` at its low strike and `at_high` at its high one.

    A split is the logit of the share of a butterfly that goes to the piece below its strike.
    """
    strikes, butterflies = ladder.strikes, ladder.butterflies
    widths, edge_prices = np.diff(ladder.log_moneyness), (ladder.prices / strikes)[[0, -1]]
    from_low = np.append(edge_prices[0], butterflies * expit(-at_low))
    from_high = np.append(butterflies * expit(at_high), 0.0)
    probabilities = from_low + from_high
    inner = probabilities[1:-1]

    def leaning(tilts: Floats) -> Floats:
        positions, weights, _ = piece_samples(*piece_ends(inner, tilts))
        moment = (weights * np.expm1(widths[:, None] * positions)).sum(axis=1)
        return _lean(moment / (weights.sum(axis=1) * np.expm1(widths)))

    wanted = _lean(from_high[1:-1] / inner)
    tilts = _secant(lambda x: leaning(x) - wanted, near.tilts if near else wanted + widths / 2)
    low, high = piece_ends(inner, tilts)
    _, weights, log_factor = piece_samples(low, high)
    level = np.log(inner / (weights.sum(axis=1) * widths)) - log_factor
    tails = probabilities[[0, -1]]
    deviations, at_edges = _tails(tails, edge_prices / tails, near)
    below, above = np.append(at_edges[0], level - high**2 / 2), level - low**2 / 2
    return Pieces(probabilities, tilts, deviations, below, np.append(above, at_edges[1]))


def _lean(mean: Floats) -> Floats:
    """Nearly the tilt that puts a piece's mean this share of the way along it."""
    return 1 / (1 - mean) - 1 / mean


def _tails(chances: Floats, prices: Floats, near: Pieces | None) -> tuple[Floats, Floats]:
    """The deviations at which the tails have `prices` over x·tail, and their log densities."""
    distance, outward = -ndtri(chances), np.array([-1.0, 1.0])

    def odds(price: Floats) -> Floats:
        return np.log([price[0] / (1 - price[0]), np.log1p(price[1])])

    def miss(log_deviation: Floats) -> Floats:
        return odds(lognormal_tail(distance, outward, np.exp(log_deviation))[0]) - odds(prices)

    deviations = np.exp(_secant(miss, np.log(near.tail_deviations) if near else odds(prices)))
    return deviations, np.log(chances * lognormal_tail(distance, outward, deviations)[1])


def _secant(miss: Callable[[Floats], Floats], start: Floats) -> Floats:
    """The roots of functions that each rise with a slope of about one."""
    x, value, slope = start, miss(start), np.ones_like(start)
    for _ in range(_NEWTON_STEPS):
        step = -value / slope
        if not (np.abs(step) > 1e-11 * (1 + np.abs(x))).any():
            break
        x, previous = x + step, value
        value = miss(x)
        # Over a tiny step the difference is all rounding.
        slope = np.clip(
            np.divide(value - previous, step, slope, where=np.abs(step) > 1e-8), 0.2, 10
        )
    return x


MODEL = Model(KahaleSmile, KahaleSettings, fit)
