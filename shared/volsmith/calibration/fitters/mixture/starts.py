"""Starting points, as in section 3.2.2 of *Documentation of Local Volatility Surface*."""

import functools
import math

import numpy as np

from volsmith.arrays import Floats, frozen

# Weights stay within e^12 of the last component's, so that each keeps some say.
MOST_LOG_WEIGHT = 12.0
# Gaps between log-means, in ATM deviations. Interpolating η² has an infinite slope at zero.
LEAST_GAP, MOST_GAP = 0.02, 20.0
# And the most that a gap can be outright.
WIDEST_GAP = 4.0


def sobol_starts(lowest: Floats, highest: Floats, count: int, seed: int) -> Floats:
    return lowest + (highest - lowest) * _sobol(len(lowest), count, seed)


def usual_mixing(components: int) -> tuple[Floats, Floats]:
    """A box of log-weights and gaps, in ATM deviations, whose centre is a mild put skew."""
    rank = np.linspace(1.0, 0.0, components)[:-1]
    lowest = np.concatenate((-5 * rank, np.full(components - 1, LEAST_GAP)))
    highest = np.concatenate((2 - rank, (1 + 2 * rank**2) * 3 / max(components - 1, 3)))
    return lowest, highest


def usual_log_deviations(components: int) -> tuple[Floats, Floats]:
    """A box of ln Σ, against the ATM deviation, in which the lower components are the wider."""
    rank = np.linspace(1.0, 0.0, components)
    return rank**2 - 1.2, 0.7 + 1.2 * rank**2


@functools.lru_cache(maxsize=8)
def _sobol(dimensions: int, count: int, seed: int) -> Floats:
    if not count:
        return np.empty((0, dimensions))
    from scipy.stats.qmc import Sobol  # Slow to import, and a warm start does not need it.

    return frozen(Sobol(dimensions, rng=seed).random_base2(math.ceil(math.log2(count)))[:count])
