"""Fits the expiries one at a time, each held in order by its neighbours."""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.calibration.fitters.mixture.expiry import Expiry, Task
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.calibration.fitters.mixture.starts import sobol_starts
from volsmith.calibration.fitters.mixture.targets import limits, otm_price
from volsmith.smiles.mixture import PLAIN_TAILS, MixtureSmiles, Sections

LOOK_AHEAD = 5
# Calendar constraints harden over sweeps, so that of two expiries that cross, the one with less
# evidence gives way. The last is a pass forward, in which only the later expiry moves.
SWEEP_FIRMNESS = (3.0, 10.0, 30.0, 100.0, 300.0, 1e3)
FINAL_FIRMNESS = (1e4, 1e5)
# They hold at these strikes, in ATM deviations, with this relative room, on prices that matter.
CALENDAR_GRID = np.sinh(np.linspace(-3.2, 2.8, 96))
CALENDAR_MARGIN = 1e-4
LEAST_CALENDAR_PRICE = 1e-7


def fit_expiries(
    expiries: Sequence[Expiry], settings: MixtureSettings, warm: Floats | None = None
) -> list[Floats]:
    """Each expiry's parameters. `warm` has a row of them for each, from an earlier fit."""
    fitted = _search(expiries, settings, warm)
    if settings.ordered:
        _put_in_order(expiries, fitted)
    backward = range(len(expiries) - 1, -1, -1)
    # The search knew nothing of later expiries, which usually have more to say.
    for index in backward:
        task = _between_neighbours(expiries, fitted, index)
        fitted[index] = expiries[index].solve(task, np.array((fitted[index], task.centre)))
    if settings.calendar_constraints and len(expiries) > 1:
        _uncross(expiries, fitted)
    return fitted


def _search(
    expiries: Sequence[Expiry], settings: MixtureSettings, warm: Floats | None
) -> list[Floats]:
    """Each expiry from many starts, leaning on the one before but not bound by it."""
    lowest, highest = expiries[0].usual_shapes()
    count = settings.restarts if warm is None else settings.warm_restarts
    shapes = sobol_starts(lowest, highest, count, settings.seed)
    centre = (lowest + highest) / 2 if warm is None else expiries[0].shape(warm[0])
    fitted: list[Floats] = []
    for index, expiry in enumerate(expiries):
        task = expiry.task(centre)
        starts = [task.centre, *task.finalists(expiry.parameters(shapes))]
        starts += [] if warm is None else [warm[index]]
        fitted.append(expiry.solve(task, np.array(starts), fitted[-1][-1] if fitted else 0.0))
        centre = expiry.shape(fitted[-1])
    return fitted


def _put_in_order(expiries: Sequence[Expiry], fitted: list[Floats]) -> None:
    """Bounds each expiry's Σ and Q below by the last one's, as section 13 does.

    Alone, that would let one expiry with bad quotes lift all that follow. So each is also bounded
    above by what most of the next few would have.
    """
    free, counts = np.array(fitted), np.array([len(expiry.piece) for expiry in expiries])
    for index, expiry in enumerate(expiries):
        ceiling = _ceiling(free[index:][:LOOK_AHEAD], counts[index:][:LOOK_AHEAD])
        centre = expiries[index - 1].shape(fitted[index - 1]) if index else expiry.shape(free[0])
        task = expiry.task(centre, fitted[index - 1] if index else None, ceiling)
        fitted[index] = expiry.solve(task, np.array((free[index], task.centre)))


def _ceiling(free: Floats, counts: Ints) -> Floats | None:
    """The median of these expiries. Where the first is above it, it must not lift the second."""
    if len(free) == 1:
        return None
    median = np.quantile(free, 0.5, axis=0, weights=counts, method="inverted_cdf")
    return np.where(free[0] > median, np.minimum(median, free[1]), median)


def _between_neighbours(expiries: Sequence[Expiry], fitted: list[Floats], index: int) -> Task:
    neighbours = [i for i in (index - 1, index + 1) if 0 <= i < len(expiries)] or [index]
    centre = np.mean([expiries[i].shape(fitted[i]) for i in neighbours], axis=0)
    earlier = fitted[index - 1] if index else None
    return expiries[index].task(centre, earlier, next(iter(fitted[index + 1 :]), None))


def _uncross(expiries: Sequence[Expiry], fitted: list[Floats]) -> None:
    def refit(index: int, task: Task, others: Sequence[int], firmness: float) -> None:
        tables = [
            _calendar_limits(expiries[other], fitted[other], firmness, is_floor=other < index)
            for other in others
            if 0 <= other < len(expiries)
        ]
        task = task._replace(targets=np.hstack((task.targets, *tables)))
        nearby = [fitted[other] for other in others if 0 <= other < len(expiries)]
        fitted[index] = expiries[index].solve(task, np.array((fitted[index], *nearby)))

    for firmness in SWEEP_FIRMNESS:
        for index in (*range(len(expiries) - 1, 0, -1), *range(len(expiries))):
            task = _between_neighbours(expiries, fitted, index)
            refit(index, task, (index - 1, index + 1), firmness)
    for index in range(1, len(expiries)):
        task = expiries[index].task(expiries[index].shape(fitted[index]), fitted[index - 1])
        for firmness in FINAL_FIRMNESS:
            refit(index, task, (index - 1,), firmness)


def _calendar_limits(
    expiry: Expiry, parameters: Floats, firmness: float, *, is_floor: bool
) -> Floats:
    sections = Sections.of((expiry.mixture(parameters),), np.ones(1), PLAIN_TAILS)
    k = expiry.deviation * CALENDAR_GRID
    price = otm_price(k, 1.0, np.sqrt(MixtureSmiles(sections, PLAIN_TAILS).total_variance(k)))
    if is_floor:
        matters = price > LEAST_CALENDAR_PRICE
        return limits(k[matters], price[matters] * (1 + CALENDAR_MARGIN), firmness, is_floor=True)
    ceiling = np.maximum(price * (1 - CALENDAR_MARGIN), LEAST_CALENDAR_PRICE)
    return limits(k, ceiling, firmness, is_floor=False)
