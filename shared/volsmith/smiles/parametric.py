"""What the smiles with a handful of parameters share."""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Floats, Numbers, finite, restore
from volsmith.errors import InputError
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.protocol import SmileJet

# A scan is even near the money and geometric beyond, out to a factor of e^50 from the forward.
_SCAN_REACH = 50.0
_SCAN_POINTS = 1201


def number(name: str, value: ArrayLike) -> float:
    """A user's argument as one finite float."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    array = finite(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array.", name)
    return float(array)


def insist(holds: bool, name: str, rule: str, value: float) -> None:
    if not holds:
        raise InputError(f"{name} must be {rule}, not {value:g}.", name)


def strike_grid(lowest: float, highest: float, deviation: float, count: int) -> Floats:
    """Log-moneyness evenly spaced in asinh(k/deviation): densest near the money."""
    first, last = math.asinh(lowest / deviation), math.asinh(highest / deviation)
    return np.asarray(deviation * np.sinh(first + (last - first) / (count - 1) * np.arange(count)))


@dataclass(frozen=True, slots=True)
class ParametricSmile(ABC):
    """One expiry's smile, `years` away. Log-moneyness is ln(strike/forward)."""

    years: float

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, number(field.name, getattr(self, field.name)))
        insist(self.years > 0, "years", "positive", self.years)
        self._check()

    @abstractmethod
    def _check(self) -> None: ...

    @abstractmethod
    def jet(self, log_moneyness: Floats) -> SmileJet: ...

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def vol(self, log_moneyness: ArrayLike) -> Numbers:
        k = finite("log_moneyness", log_moneyness)
        return restore(np.sqrt(self.total_variance(k.ravel()) / self.years), k.shape)

    def butterfly_factor(self, log_moneyness: ArrayLike) -> Numbers:
        """The density over Black's at the same vol. Where it is negative there is arbitrage."""
        k = finite("log_moneyness", log_moneyness)
        return restore(butterfly_factor(k.ravel(), self.jet(k.ravel())), k.shape)

    def butterflies(self) -> tuple[tuple[float, float], ...]:
        """The ranges of log-moneyness in which a scan finds a negative density."""
        grid, negative = self._scan()
        if not negative.any():
            return ()
        from scipy.optimize import brentq  # Slow to import, and a clean smile does not need it.

        ends = [
            float(brentq(lambda k: float(self.butterfly_factor(k)), grid[i], grid[i + 1]))
            for i in np.flatnonzero(np.diff(negative))
        ]
        ends = [-np.inf] * int(negative[0]) + ends + [np.inf] * int(negative[-1])
        return tuple(zip(ends[::2], ends[1::2], strict=True))

    def _scan(self) -> tuple[Floats, Bools]:
        deviation = np.sqrt(self.total_variance(np.zeros(1))[0])
        grid = strike_grid(-_SCAN_REACH, _SCAN_REACH, deviation, _SCAN_POINTS)
        return grid, butterfly_factor(grid, self.jet(grid)) < 0
