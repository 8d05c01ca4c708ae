"""The lognormal mixture's compiled prices and fit. `_mixture.pyx` lays out the parameters."""

from typing import NamedTuple

from volsmith.arrays import Floats
from volsmith.kernels._mixture import MOST_COMPONENTS, ExpiryProblem, components, survivor_values

__all__ = ["MOST_COMPONENTS", "ExpiryProblem", "Targets", "components", "survivor_values"]


class Targets(NamedTuple):
    """Out-of-the-money prices to fit, undiscounted and in units of the forward.

    A misfit r is `weight` times the distance from `price`, plus `wall` times the distance outside
    [`low`, `high`]. It costs r²/√(1 + `softness`·r²), so that a far-off quote pulls with a bounded
    force.
    """

    log_moneyness: Floats
    price: Floats
    weight: Floats
    low: Floats
    high: Floats
    wall: Floats
    softness: Floats
