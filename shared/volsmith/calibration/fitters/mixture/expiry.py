"""The least-squares problem of one expiry (Bloomberg 2017, section 13).

Parameters are laid out as the kernel has them. A *shape* is the same vector in units of the ATM
deviation, in which neighbouring expiries look alike.
"""

from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.mixture import starts
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.calibration.fitters.mixture.targets import (
    atm_deviation,
    error_bar_targets,
    quote_targets,
    thinned,
)
from volsmith.kernels.mixture import ExpiryProblem, components
from volsmith.market.vols import SliceVols
from volsmith.smiles.mixture import Mixture

# Every start takes a few steps on a sample of the quotes, and the best few go on with them all.
SCREEN_QUOTES, SCREEN_STEPS, SCREEN_TOLERANCE, FINALISTS = 48, 15, 1e-3, 4
STEPS, TOLERANCE = 300, 1e-5
# The widest component in ATM deviations, and the most that Σ or λT can be outright.
WIDEST_COMPONENT, MOST_DEVIATION, MOST_HAZARD = 30.0, 8.0, 2.0
# How hard `smoothing` holds a log-weight, a gap, a log-deviation and the hazard, as shapes.
STIFFNESS = (1.0, 1.0, 2.0, 10.0)


class Task(NamedTuple):
    """All that the solver is given, but for its starts."""

    targets: Floats
    centre: Floats
    stiffness: Floats
    lower: Floats
    upper: Floats

    def solve(self, start: Floats, steps: int = STEPS) -> tuple[Floats, float]:
        """The best solution from the rows of `start`, and its sum of squares."""
        problem = ExpiryProblem(self.targets, self.centre, self.stiffness)
        solutions, costs = problem.solve(start, self.lower, self.upper, steps, TOLERANCE)
        return solutions[0], float(costs[0])

    def finalists(self, start: Floats) -> Floats:
        problem = ExpiryProblem(thinned(self.targets, SCREEN_QUOTES), self.centre, self.stiffness)
        solutions, _ = problem.solve(start, self.lower, self.upper, SCREEN_STEPS, SCREEN_TOLERANCE)
        return solutions[:FINALISTS]


class Expiry:
    """A slice's targets, and the scale that turns shapes into parameters."""

    def __init__(self, piece: SliceVols, settings: MixtureSettings, is_settled: bool) -> None:
        self.piece, self.settings = piece, settings
        self.targets = quote_targets(piece, settings, is_settled)
        unheld = np.zeros(3 * settings.components - 1)
        self._evidence = ExpiryProblem(error_bar_targets(piece, settings), unheld, unheld)
        self.deviation = atm_deviation(piece)
        self._unit = self._by_kind(1.0, self.deviation, 1.0, self.deviation)
        self._origin = self._by_kind(0.0, 0.0, np.log(self.deviation), 0.0)

    def parameters(self, shape: Floats) -> Floats:
        return self._origin + self._unit * shape

    def shape(self, parameters: Floats) -> Floats:
        return (parameters - self._origin) / self._unit

    def usual_shapes(self) -> tuple[Floats, Floats]:
        """The box that the Sobol starts fill. Each starts with no default state."""
        count = self.settings.components
        ends = zip(starts.usual_mixing(count), starts.usual_log_deviations(count), strict=True)
        lowest, highest = (np.concatenate((*end, [0.0])) for end in ends)
        return lowest, highest

    def task(
        self, centre: Floats, earlier: Floats | None = None, later: Floats | None = None
    ) -> Task:
        """The fit that leans on the shape `centre`, with Σ and Q between its neighbours'."""
        settings, reach = self.settings, starts.MOST_LOG_WEIGHT
        narrowest, widest = np.log((settings.narrowest_component, WIDEST_COMPONENT))
        lower = self.parameters(self._by_kind(-reach, starts.LEAST_GAP, narrowest, 0.0))
        upper = np.minimum(
            self.parameters(self._by_kind(reach, starts.MOST_GAP, widest, np.inf)),
            self._by_kind(
                reach,
                starts.WIDEST_GAP,
                np.log(MOST_DEVIATION),
                MOST_HAZARD * settings.default_state,
            ),
        )
        rising = slice(2 * settings.components - 2, None)
        # The paper's Σ rises strictly.
        margin = self._by_kind(0.0, 0.0, 1e-9, 0.0)[rising]
        if settings.ordered and later is not None:
            upper[rising] = np.minimum(upper[rising], later[rising] - margin)
        lower = np.minimum(lower, upper)
        if settings.ordered and earlier is not None:
            lower[rising] = np.maximum(lower[rising], earlier[rising] + margin)
        stiffness = settings.smoothing * self._by_kind(*STIFFNESS) / self._unit
        return Task(
            self.targets, self.parameters(centre), stiffness, lower, np.maximum(lower, upper)
        )

    def solve(self, task: Task, start: Floats, known_hazard: float = 0.0) -> Floats:
        """The task's solution, with a hazard above the known one only if the quotes call for it."""
        known_hazard = max(known_hazard, task.lower[-1])
        best, _ = task.solve(start)
        if best[-1] <= known_hazard or not self.settings.default_evidence:
            return best
        held = task._replace(upper=np.append(task.upper[:-1], known_hazard))
        plain, _ = held.solve(np.vstack((best, start)))
        gain = self._chi_square(plain) - self._chi_square(best)
        return best if gain > self.settings.default_evidence else plain

    def mixture(self, parameters: Floats) -> Mixture:
        weights, log_means, deviations = components(parameters)
        hazard, quoted = parameters[-1], self.piece.log_moneyness
        return Mixture(
            weights=weights * np.exp(-hazard),
            means=np.exp(log_means + hazard),
            deviations=deviations,
            default_probability=float(-np.expm1(-hazard)),
            lowest_quoted=float(quoted[0]),
            highest_quoted=float(quoted[-1]),
        )

    def _chi_square(self, parameters: Floats) -> float:
        return float(np.square(self._evidence.residuals(parameters)[0]).sum())

    def _by_kind(
        self, log_weight: float, gap: float, log_deviation: float, hazard: float
    ) -> Floats:
        count = self.settings.components
        return np.repeat((log_weight, gap, log_deviation, hazard), (count - 1, count - 1, count, 1))
