"""The `mixture-term` model: one mixture for every expiry, with Nelson-Siegel vols.

It is section 6 of *Documentation of Local Volatility Surface* (2017). The parameters are N − 1
log-weights, N − 1 gaps between log-means, three sizes for each vol curve, and N log decay times.
"""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.mixture import starts
from volsmith.calibration.fitters.mixture.filters import apply_filters
from volsmith.calibration.fitters.mixture.settings import MixtureTermSettings
from volsmith.calibration.fitters.mixture.targets import atm_deviation, quote_targets, thinned
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.kernels._least_squares import least_squares
from volsmith.kernels.mixture import ExpiryProblem, components
from volsmith.market.vols import SliceVols
from volsmith.surface.mixture_term import MixtureTermSurface, nelson_siegel_loadings

# Each row is the (a, b, c) of a curve that is positive, and a component's is a sum of the three:
# one for long times, one for middle and one for short.
POSITIVE_CURVES = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0], [0.0, 0.0, 1.0]])
# The last two with the least of the first, rounded up, that keeps total variance from falling.
RISING_CURVES = np.array([[1.0, 0.0, 0.0], [0.13, 1.0, 0.0], [0.45, 0.0, 1.0]]) @ POSITIVE_CURVES
# The range of each size against the ATM vols, and of decay times against the expiries.
LEAST_SIZE, MOST_SIZE, DECAY_REACH = 0.02, 20.0, 10.0
# A faint pull toward a plain surface, which settles what few quotes leave open.
STIFFNESS = 0.1
# Every start takes a few steps on a sample of the quotes, and the best few go on.
SCREEN_EXPIRIES, SCREEN_QUOTES, SCREEN_STEPS, FINALISTS = 6, 24, 8, 5
STEPS, TOLERANCE = 200, 1e-4


class TermProblem:
    """Every expiry's residuals from the kernel, with slopes carried to the shared parameters."""

    def __init__(
        self, slices: Sequence[SliceVols], request: FitRequest, settings: MixtureTermSettings
    ) -> None:
        self.slices, self.clock, self.settings = slices, request.clock, settings
        self.times = self.clock.time([piece.years for piece in slices])
        self.spread = (self.times / self.times[0]) ** settings.mean_growth
        self.curves = RISING_CURVES if settings.ordered else POSITIVE_CURVES
        self.deviations = np.array([atm_deviation(piece) for piece in slices])
        self.vols = self.deviations / np.sqrt(self.times)
        self.lowest, self.highest = self._usual_box()
        self.lower, self.upper = self._bounds()
        self._centre = (self.lowest + self.highest) / 2
        self._stiffness = np.diag(STIFFNESS / (self.highest - self.lowest))
        is_settled = request.vols.uses_settlements
        self._targets = [quote_targets(piece, settings, is_settled) for piece in slices]

    def start_points(self, count: int) -> Floats:
        spread = starts.sobol_starts(self.lowest, self.highest, count, self.settings.seed)
        return np.vstack((self._centre, spread))

    def descend(self, start: Floats, steps: int, *, is_sampled: bool) -> list[tuple[Floats, float]]:
        """Where each row of `start` leads and its cost there, the best first."""
        count = min(len(self.times), SCREEN_EXPIRIES) if is_sampled else len(self.times)
        chosen = np.linspace(0, len(self.times) - 1, count).round().astype(np.int64)
        unheld = np.zeros(3 * self.settings.components - 1)
        tables = [self._targets[index] for index in chosen]
        tables = [thinned(table, SCREEN_QUOTES) for table in tables] if is_sampled else tables
        problems = [ExpiryProblem(table, unheld, unheld) for table in tables]

        def misfit(x: Floats) -> tuple[Floats, Floats]:
            rows, chain = self.expiry_parameters(x, self.times[chosen], self.spread[chosen])
            residuals, slopes = [self._stiffness @ (x - self._centre)], [self._stiffness]
            for problem, row, link in zip(problems, rows, chain, strict=True):
                residual, slope = problem.residuals(row)
                residuals.append(residual)
                slopes.append(link @ slope)
            return np.concatenate(residuals), np.concatenate(slopes, axis=1)

        fits = (least_squares(misfit, x, self.lower, self.upper, steps, TOLERANCE) for x in start)
        return sorted(fits, key=lambda fit: fit[1])

    def expiry_parameters(self, x: Floats, times: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """The kernel's parameters at each time, and their slopes in `x`."""
        n = self.settings.components
        mixing, part = np.arange(2 * n - 2), np.arange(n)
        a, b, c, log_decay = self._coefficients(x)
        reach = np.outer(times, np.exp(-log_decay))
        loadings = nelson_siegel_loadings(reach)
        vol = a + b * loadings[1] + c * loadings[2]
        gain = np.where(mixing < n - 1, 1.0, spread[:, None])
        rows = np.zeros((len(times), 3 * n - 1))
        rows[:, mixing] = gain * x[mixing]
        rows[:, 2 * n - 2 : -1] = np.log(vol * np.sqrt(times)[:, None])

        vol_slopes = np.empty((4, len(times), n))
        vol_slopes[:3] = (self.curves @ loadings.reshape(3, -1)).reshape(loadings.shape)
        vol_slopes[3] = b * (loadings[1] - loadings[2]) + c * reach * loadings[2]
        chain = np.zeros((len(times), len(x), 3 * n - 1))
        chain[:, mixing, mixing] = gain
        own = 2 * n - 2 + part
        chain[:, own + n * np.arange(4)[:, None], own] = (vol_slopes / vol).transpose(1, 0, 2)
        return rows, chain

    def surface(self, x: Floats) -> MixtureTermSurface:
        first, _ = self.expiry_parameters(x, self.times[:1], self.spread[:1])
        weights, log_means, _ = components(first[0])
        a, b, c, log_decay = self._coefficients(x)
        years = np.array([piece.years for piece in self.slices])
        return MixtureTermSurface(
            years, weights, np.exp(log_means), a, b, c, np.exp(log_decay),
            self.settings.mean_growth, self.clock,
        )  # fmt: skip

    def parameters(self, surface: MixtureTermSurface) -> Floats:
        """Undoes `surface`."""
        sizes = np.linalg.solve(self.curves.T, (surface.levels, surface.slopes, surface.bends))
        log_weights = np.log(surface.weights[:-1] / surface.weights[-1])
        gaps = np.diff(np.log(surface.means))
        return np.concatenate((log_weights, gaps, sizes.ravel(), np.log(surface.decay_times)))

    def _coefficients(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        n = self.settings.components
        a, b, c = self.curves.T @ x[2 * n - 2 : -n].reshape(3, n)
        return a, b, c, x[-n:]

    def _usual_box(self) -> tuple[Floats, Floats]:
        n = self.settings.components
        # The sizes of a flat curve at the usual vol.
        flat = np.linalg.solve(self.curves.T, (np.median(self.vols), 0.0, 0.0))
        unit = np.repeat((1.0, self.deviations[0]), n - 1)
        decays = np.log((self.times[0], 2 * self.times[-1]))
        ends = zip(starts.usual_mixing(n), starts.usual_log_deviations(n), decays, strict=True)
        lowest, highest = (
            np.concatenate((unit * mixing, np.outer(flat, np.exp(width)).ravel(), [decay] * n))
            for mixing, width, decay in ends
        )
        return lowest, highest

    def _bounds(self) -> tuple[Floats, Floats]:
        n = self.settings.components
        counts = (n - 1, n - 1, 3 * n, n)
        least_size, most_size = LEAST_SIZE * self.vols.min(), MOST_SIZE * self.vols.max()
        soonest, latest = np.log((self.times[0] / DECAY_REACH, self.times[-1] * DECAY_REACH))
        most_gap = min(starts.MOST_GAP * self.deviations[0], starts.WIDEST_GAP / self.spread[-1])
        return (
            np.repeat((-starts.MOST_LOG_WEIGHT, 0.0, least_size, soonest), counts),
            np.repeat((starts.MOST_LOG_WEIGHT, most_gap, most_size, latest), counts),
        )


def fit(request: FitRequest, settings: MixtureTermSettings) -> ModelFit:
    filtered = apply_filters(request.vols, settings)
    problem = TermProblem(list(filtered.slices.values()), request, settings)
    prior, warm = request.prior and request.prior.variance, []
    if isinstance(prior, MixtureTermSurface) and len(prior.weights) == settings.components:
        warm = [problem.parameters(prior)]
    start = problem.start_points(settings.warm_restarts if warm else settings.restarts)
    screened = problem.descend(start, SCREEN_STEPS, is_sampled=True)[:FINALISTS]
    sampled = problem.descend(np.array([x for x, _ in screened]), STEPS, is_sampled=True)
    best, _ = problem.descend(np.array([sampled[0][0], *warm]), STEPS, is_sampled=False)[0]
    unused = {
        "The prior is not a mixture-term surface of this size, so it is not used.": (
            prior is not None and not warm
        ),
        "mixture-term makes no use of a reference surface.": request.reference is not None,
        "time.interpolation does not apply to mixture-term.": request.interpolation != "linear",
    }
    return ModelFit(
        problem.surface(best),
        filtered.skipped,
        filtered.set_aside,
        details={"start": "warm" if warm else "cold"},
        assumptions=tuple(note for note, applies in unused.items() if applies),
        warnings=filtered.warnings,
    )


MODEL = Model(MixtureTermSurface, MixtureTermSettings, fit)
