"""What every model provides.

A model is total implied variance w = σ²T of the pure stock against its log-moneyness k. Arrays are
one-dimensional, contiguous, finite and of one length, and times are positive.

Models are frozen dataclasses whose fields are floats, ints, strings, float arrays, other such
dataclasses or tuples of them. Each mirrors the proto message of the same name field for field,
and checks its fields on construction, because they may come from a file or the network.
"""

from typing import NamedTuple, Protocol

from volsmith.arrays import Floats


class SmileJet(NamedTuple):
    """w, ∂w/∂k and ∂²w/∂k²."""

    variance: Floats
    slope: Floats
    curvature: Floats


class SurfaceJet(NamedTuple):
    """A smile's jet, and ∂w/∂T in calendar years at fixed k (from the left, where it jumps)."""

    smile: SmileJet
    rate: Floats


class Smile(Protocol):
    """One expiry. Its total variance is positive and finite at every k."""

    def total_variance(self, log_moneyness: Floats) -> Floats: ...

    def jet(self, log_moneyness: Floats) -> SmileJet: ...


class VarianceSurface(Protocol):
    """Every expiry, from zero to infinity."""

    @property
    def expiries(self) -> Floats:
        """The years of the fitted expiries, increasing."""

    @property
    def time_nodes(self) -> Floats:
        """The years at which ∂w/∂T may jump, increasing: the expiries and the clock's nodes."""

    def total_variance(self, log_moneyness: Floats, years: Floats) -> Floats: ...

    def jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet: ...
