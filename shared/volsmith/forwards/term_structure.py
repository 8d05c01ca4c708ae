"""How expiries lend each other strength: a Gaussian model of a rate's integral over time."""

import numpy as np

from volsmith.arrays import Floats, Ints

SHARES = np.array([0.01, 0.15, 1.0, 4.0])
# Keeps a scaled covariance clear of singular.
JITTER = 1e-13


def drifting_rate(years: Floats, level: float, drift: float) -> Floats:
    """The covariance of the integral of a rate that starts with an error of `level` and then
    wanders by `drift` in a year."""
    early, late = np.minimum.outer(years, years), np.maximum.outer(years, years)
    return np.asarray(level**2 * early * late + drift**2 * early**2 * (3 * late - early) / 6)


def likely_share(steady: Floats, rough: Floats, values: Floats, errors: Floats) -> float:
    """How much of the `rough` covariance the values call for, on top of the `steady` one.

    It is a mean over a few shares, by their likelihoods, so that it moves smoothly with the values.
    """
    scale = 1 / np.sqrt(np.diag(steady) + np.diag(rough) + errors**2)
    totals = (steady + np.diag(errors**2) + SHARES[:, None, None] * rough) * np.outer(scale, scale)
    totals += JITTER * np.eye(len(values))
    misfits = np.linalg.solve(totals, values * scale) @ (values * scale)
    scores = -(misfits + np.linalg.slogdet(totals)[1]) / 2
    odds = np.exp(scores - scores.max())
    return float(np.exp(odds @ np.log(SHARES) / odds.sum()))


class Evidence:
    """Noisy observations of a Gaussian vector with a mean of zero."""

    def __init__(self, covariance: Floats, values: Floats, errors: Floats) -> None:
        self.values = values
        total = covariance + np.diag(errors**2)
        # The variances span many orders of magnitude, so the matrix is scaled to be inverted.
        scale = 1 / np.sqrt(np.diag(total))
        scales = np.outer(scale, scale)
        scaled = total * scales + JITTER * np.eye(len(values))
        self.precision: Floats = np.linalg.inv(scaled) * scales

    def surprises(self, shapes: Floats) -> tuple[Floats, Floats]:
        """How much of each column of `shapes` the values hold, and that amount's error."""
        weighted = self.precision @ shapes
        information = np.maximum((weighted * shapes).sum(axis=0), 1e-12)
        return self.values @ weighted / information, 1 / np.sqrt(information)

    def allow(self, shape: Floats, size: float) -> None:
        """Lets the values hold about `size` of `shape`, by the Sherman-Morrison formula."""
        weighted = self.precision @ shape
        self.precision -= np.outer(weighted, weighted) / (1 / size**2 + shape @ weighted)

    def discount_outliers(self, suspects: Ints, deviations: float) -> None:
        """Takes the weight from those of `suspects` that the other values plainly contradict."""
        for _ in range((len(self.values) - 1) // 2):
            information = np.maximum(np.diag(self.precision)[suspects], 1e-12)
            misses = np.abs(self.precision[suspects] @ self.values) / information
            worst = np.argmax(misses * np.sqrt(information))
            if misses[worst] * np.sqrt(information[worst]) < deviations:
                return
            self.allow(np.eye(len(self.values))[suspects[worst]], 3 * misses[worst])

    def estimate(self, covariances: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The means and errors of other quantities, given a row of covariances for each."""
        weights = covariances @ self.precision
        left = variances - (weights * covariances).sum(axis=1)
        return weights @ self.values, np.sqrt(np.maximum(left, 0))
