"""Solves under the constraints, and tightens them until the certificate holds."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline import constraints
from volsmith.calibration.fitters.spline.first_fit import FirstFit, Task
from volsmith.errors import InputError
from volsmith.kernels._certificate import unproved_points
from volsmith.kernels._spline import SplineStack
from volsmith.kernels._spline_model import SplineModel
from volsmith.kernels._spline_solver import SplineSolver
from volsmith.smiles.spline import SplineSmile

MAX_ATTEMPTS = 6
MAX_STEPS = 60
# The solver's starting barrier, least slack and number of reweighings, cold and then warm.
FIRST_START = (0.25, 0.02, 8)
LATER_START = (0.003, 0.002, 4)
# The most chi-square that is given up to bring a quote one half-spread nearer to its spread.
EDGE_FORCE = 10.0
BLENDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9)


@dataclass(frozen=True, slots=True)
class Problem:
    model: SplineModel
    knots: Floats
    terms: Floats
    softness: Floats
    butterflies: Floats
    # Flat smiles with these rising total variances have no arbitrage.
    safe_variances: Floats
    is_ordered: bool

    @classmethod
    def of(cls, fit: FirstFit, task: Task) -> "Problem":
        model, points, backbone, knots = fit.model, fit.points, fit.backbone, fit.knots
        times, settings = task.times, task.settings
        is_ordered = settings.mode == "no-arbitrage"
        hard = [constraints.wings(knots, backbone, is_ordered)]
        if is_ordered:
            hard.append(constraints.calendar(knots, backbone, times, settings.calendar_margin))
        caps = constraints.caps(points, model.values(points.cap_smile, points.cap_log_moneyness))
        terms = np.concatenate((caps, *hard))
        softness = np.where(np.arange(len(terms)) < len(caps), constraints.CAP_ERROR**2, 0.0)
        butterflies = constraints.butterflies(knots, settings.butterfly_margin)
        rising = (1 + 1e-3) ** np.arange(len(times))
        safe = np.maximum.accumulate(backbone.variance[:, 0]) * rising
        return cls(model, knots, terms, softness, butterflies, safe, is_ordered)


def solve_until_proved(problem: Problem) -> list[SplineSmile] | None:
    """Adds a constraint wherever the proof fails, and solves again. None if it never holds."""
    butterflies, margin = problem.butterflies, problem.butterflies[0, 3]
    for attempt in range(1, MAX_ATTEMPTS + 1):
        solver = SplineSolver(
            problem.model, problem.terms, problem.softness, butterflies, EDGE_FORCE
        )
        converged = solver.solve(*(FIRST_START if attempt == 1 else LATER_START), MAX_STEPS)
        smiles, cuts = _prove(problem, problem.model.curves(problem.knots))
        if smiles is not None or (attempt > 1 and not converged):
            return smiles
        added = np.reshape([(*cut, margin * attempt) for cut in cuts], (-1, 4))
        butterflies = np.concatenate((butterflies, added))
    return None


def blend_until_proved(problem: Problem) -> tuple[list[SplineSmile], float]:
    """The last resort: the smiles moved toward flat ones, and the share of the way that it took."""
    variances = problem.model.curves(problem.knots)
    safe = np.broadcast_to(problem.safe_variances[:, None], variances.shape)
    for share in BLENDS:
        smiles, _ = _prove(problem, (1 - share) * variances + share * safe)
        if smiles is not None:
            return smiles, share
    return [SplineSmile(*pair) for pair in zip(problem.knots, safe, strict=True)], 1.0


def _prove(
    problem: Problem, variances: Floats
) -> tuple[list[SplineSmile] | None, list[tuple[int, float, float]]]:
    """The smiles if the proof holds, and otherwise the places where g needs holding up."""
    try:
        smiles = [SplineSmile(*pair) for pair in zip(problem.knots, variances, strict=True)]
    except InputError:
        return None, []
    if problem.is_ordered:
        calendars, cuts = unproved_points(_stack(smiles))
        return None if calendars or cuts else smiles, cuts
    # With nothing to order them, each smile answers only for itself: its own copy follows it.
    cuts = [
        (index, k, mix if place else 0.0)
        for index, smile in enumerate(smiles)
        for place, k, mix in unproved_points(_stack([smile, smile]))[1]
        if place == 0 or smile is smiles[-1]
    ]
    return None if cuts else smiles, cuts


def _stack(smiles: list[SplineSmile]) -> SplineStack:
    """The proof does not depend on when the smiles expire, only on their order."""
    knots, pieces = [smile.knots for smile in smiles], [smile.pieces for smile in smiles]
    return SplineStack(knots, pieces, np.arange(1.0, len(smiles) + 1), 1.0)
