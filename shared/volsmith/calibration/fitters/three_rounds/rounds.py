"""The rounds themselves. Each runs only if the one before leaves a calendar arbitrage."""

from itertools import pairwise

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.slices import joined, require_any, with_enough_quotes
from volsmith.calibration.fitters.three_rounds.expiry import Expiry, Targets, penalties
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.errors import InputError
from volsmith.kernels._parametric import minimize
from volsmith.smiles.parametric import strike_grid

# A neighbour lends its shape, so an expiry needs only enough quotes to check one another.
LEAST_QUOTES = 2
CALENDAR_POINTS = 32
CHECK_POINTS = 8 * CALENDAR_POINTS
# The third round's penalty, in error bars per unit of relative vol. It starts soft, so that the
# smiles find the cheapest way apart, and stiffens until they no longer cross.
CALENDAR_STIFFNESSES = (1e2, 1e3, 1e4, 1e5, 1e5, 1e6, 1e6)
JOINT_TOLERANCE = 3e-3
# The second round is blunt. It suffices only if it keeps this share of the quotes that were met.
_KEPT_SHARE = 0.998


def fit_in_rounds(request: FitRequest, family: Family, settings: RoundSettings) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    times = request.clock.time([quotes.years for quotes in request.vols.slices])
    expiries = {i: Expiry(quotes, times[i], family, settings) for i, quotes in slices.items()}
    _widen_spans(list(expiries.values()))
    for index in _fit_outward(expiries):
        skipped[index] = "The model's formula gives no smile over these strikes."
        del expiries[index]
    require_any(expiries, skipped)
    reached, crossings = _part_smiles(list(expiries.values()), settings.rounds)
    smiles = {}
    for index, e in expiries.items():
        try:
            smiles[index] = family.smile(e.parameters, e.quotes.years, e.scale, e.span)
        except InputError as error:
            skipped[index] = str(error)
    warning = f"After round {reached}, {crossings} pairs of neighbouring smiles still cross."
    return ModelFit(
        joined(request, smiles, skipped),
        skipped,
        details={"round": str(reached), "calendar_crossings": str(crossings)},
        warnings=(warning,) if crossings else (),
    )


def _widen_spans(expiries: list[Expiry]) -> None:
    """Extends each span over the expiry before, so that a pair is compared where both are sound."""
    spans = [expiry.span for expiry in expiries]
    for index, expiry in enumerate(expiries):
        near = spans[max(index - 1, 0) : index + 2]
        expiry.span = min(span[0] for span in near), max(span[1] for span in near)


def _fit_outward(expiries: dict[int, Expiry]) -> list[int]:
    """Round one: the best slice, then outward from it. Gives the slices that failed."""
    order, failed = list(expiries), []
    best = order.index(max(order, key=lambda index: expiries[index].quality))
    anchor = None
    for run in (order[best:], order[:best][::-1]):
        neighbour = anchor
        for index in run:
            if expiries[index].fit(neighbour):
                neighbour = expiries[index]
                anchor = anchor or neighbour
            else:
                failed.append(index)
    return failed


def _part_smiles(expiries: list[Expiry], rounds: int) -> tuple[int, int]:
    """Runs the later rounds. Gives the last one needed, and how many pairs cross after it."""
    crossings = _settle(expiries)
    if not crossings or rounds == 1:
        return 1, crossings
    alone = np.array([expiry.parameters for expiry in expiries])
    enough = _KEPT_SHARE * sum(expiry.quotes_met for expiry in expiries)
    crossings = _repair_and_refit(expiries)
    if rounds == 2 or (not crossings and sum(expiry.quotes_met for expiry in expiries) >= enough):
        return 2, crossings
    return 3, _fit_together(expiries, alone)


def _shared_grid(earlier: Expiry, later: Expiry, count: int) -> Floats:
    lowest, highest = max(earlier.span[0], later.span[0]), min(earlier.span[1], later.span[1])
    return strike_grid(lowest, highest, earlier.scale + later.scale, count)


def _settle(expiries: list[Expiry]) -> int:
    """Takes out any butterfly that the penalty let through, and counts the pairs that cross."""
    for e in expiries:
        if e.settings.butterfly_free:
            e.parameters = e.family.without_butterflies(e.parameters, e.quotes.years, e.scale)
    return _crossings(expiries)


def _crossings(expiries: list[Expiry]) -> int:
    return sum(not _closest_approach(*pair)[1] for pair in pairwise(expiries))


def _closest_approach(earlier: Expiry, later: Expiry) -> tuple[float, bool]:
    """The log-moneyness with the least forward variance, and whether that is positive."""
    grid = _shared_grid(earlier, later, CHECK_POINTS)
    ratio = later.variance(grid) / earlier.variance(grid)
    closest = ratio.argmin()
    return float(grid[closest]), bool(ratio[closest] > 1)


def _repair_and_refit(expiries: list[Expiry]) -> int:
    """Round two: sample the smiles, make them rise with time, and refit with those vols added."""
    spans = np.array([expiry.span for expiry in expiries])
    grid = strike_grid(spans.min(), spans.max(), 2 * expiries[0].scale, CALENDAR_POINTS)
    sampled = np.array([expiry.variance(grid) for expiry in expiries])
    covered = (grid >= spans[:, :1]) & (grid <= spans[:, 1:]) & (sampled > 0)
    sampled[~covered] = 0.0
    precision = np.array([_precision(expiry, grid) for expiry in expiries])
    # The repaired vols have the least forward vol that the third round would allow.
    times = np.array([expiry.time for expiry in expiries])[:, None]
    growth = times ** (expiries[0].settings.lowest_forward_vol ** 2)
    repaired = growth * _rising(sampled / growth, np.where(covered, precision, 1e-12))
    changed = covered & (np.abs(repaired - sampled) > 1e-6 * sampled)
    for expiry, variance, moved in zip(expiries, repaired, changed, strict=True):
        if moved.any():
            deviation = np.sqrt(variance[moved])
            error = np.full_like(deviation, expiry.targets.error.min())
            expiry.refit(Targets(grid[moved], deviation, deviation, error, error))
    return _crossings(expiries) or _settle(expiries)


def _precision(expiry: Expiry, grid: Floats) -> Floats:
    """How firmly quotes hold the smile at each point, from 0 to 1: hardly at all outside them."""
    quotes = expiry.quotes
    k = quotes.log_moneyness
    outside = np.abs(grid - np.clip(grid, k[0], k[-1])) / expiry.scale
    return np.asarray(
        1 / (1 + 100 * np.interp(grid, k, quotes.error / quotes.vol) + 10 * outside) ** 2
    )


def _rising(values: Floats, weights: Floats) -> Floats:
    """Each column's nearest non-decreasing sequence, by the max-min formula of isotonic fits."""
    best = np.full_like(values, -np.inf)
    for first in range(len(values)):
        means = np.cumsum((weights * values)[first:], 0) / np.cumsum(weights[first:], 0)
        best[first:] = np.maximum(best[first:], np.minimum.accumulate(means[::-1])[::-1])
    return best


def _fit_together(expiries: list[Expiry], rows: Floats) -> int:
    """Round three: every smile at once, with a penalty on each forward vol."""
    pairs = list(pairwise(expiries))
    grids = [_shared_grid(*pair, CALENDAR_POINTS) for pair in pairs]
    lower, upper = np.array([e.lower for e in expiries]), np.array([e.upper for e in expiries])
    for stiffness in CALENDAR_STIFFNESSES:
        sides = pairwise([grids[0], *grids, grids[-1]])
        problems = [e.problem(grids=pair) for e, pair in zip(expiries, sides, strict=True)]
        terms = penalties(expiries[0].settings, stiffness, len(grids[0]))
        rows, _ = minimize(problems, rows, lower, upper, terms, JOINT_TOLERANCE)
        for expiry, row in zip(expiries, rows, strict=True):
            expiry.parameters = row
        closest = [_closest_approach(*pair) for pair in pairs]
        if all(is_apart for _, is_apart in closest) and not _settle(expiries):
            return 0
        # Smiles learn to cross between the points of a grid, so each pass adds the worst place.
        grids = [np.append(grid, k) for grid, (k, _) in zip(grids, closest, strict=True)]
    return _settle(expiries)
