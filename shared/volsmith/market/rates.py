"""Term structures of continuously compounded rates."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Floats, finite, frozen, positive
from volsmith.errors import InputError
from volsmith.kernels._polyline import Polyline

# A rate above this in size is taken for a percentage typed where a decimal belongs.
MAX_RATE = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class RateCurve:
    """Zero rates at ACT/365 years, as decimals.

    The forward rate is constant between nodes, and the last one goes on beyond the last node.
    """

    years: Floats
    zero_rates: Floats
    _line: Polyline = field(init=False, repr=False)

    def __post_init__(self) -> None:
        years = frozen(positive("years", self.years))
        zero_rates = frozen(finite("zero_rates", self.zero_rates))
        if years.ndim != 1 or years.shape != zero_rates.shape or not years.size:
            raise InputError("A rate curve needs at least one node, and one rate a node.", "rates")
        if (np.diff(years) <= 0).any():
            raise InputError("A rate curve's years must increase.", "rates")
        object.__setattr__(self, "years", years)
        object.__setattr__(self, "zero_rates", zero_rates)
        integrals, last_rate = years * zero_rates, zero_rates[0]
        if len(years) > 1:
            last_rate = (integrals[-1] - integrals[-2]) / (years[-1] - years[-2])
        object.__setattr__(self, "_line", Polyline(years, integrals, last_rate))

    @classmethod
    def flat(cls, rate: float) -> "RateCurve":
        return cls(np.ones(1), np.array([rate]))

    def integral(self, years: ArrayLike) -> Floats:
        """The forward rate integrated from now to `years`."""
        return self._line.values(years)

    def discount(self, years: ArrayLike) -> Floats:
        return np.asarray(np.exp(-self.integral(years)))

    def zero_rate(self, years: ArrayLike) -> Floats:
        t = np.maximum(np.asarray(years, dtype=np.float64), self.years[0])
        return np.asarray(self.integral(t) / t)

    def shifted(self, by: float) -> "RateCurve":
        return RateCurve(self.years, self.zero_rates + by)


def interest_rates(rates: "float | RateCurve") -> RateCurve:
    """A user's interest rates as a curve, with percentages caught."""
    curve = rates if isinstance(rates, RateCurve) else RateCurve.flat(float(finite("rates", rates)))
    largest = curve.zero_rates[np.abs(curve.zero_rates).argmax()]
    if abs(largest) >= MAX_RATE:
        raise InputError(
            f"A rate of {largest:g} looks like a percentage. Rates are decimals: "
            f"pass {largest / 100:g}.",
            "rates",
        )
    return curve
