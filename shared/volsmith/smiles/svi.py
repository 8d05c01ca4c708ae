"""Gatheral's SVI in its raw, natural, jump-wings and normalized forms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats
from volsmith.errors import InputError
from volsmith.smiles.asymptotics import LEE_BOUND
from volsmith.smiles.parametric import ParametricSmile, insist, number
from volsmith.smiles.protocol import SmileJet


class NaturalSvi(NamedTuple):
    """w = Δ + ω/2·(1 + ζρ(k − μ) + √((ζ(k − μ) + ρ)² + 1 − ρ²)), in total variance."""

    delta: float
    mu: float
    rho: float
    omega: float
    zeta: float


class JumpWingsSvi(NamedTuple):
    """v, ψ, p, c and ṽ. The two variances are per year, and ψ is ∂√w/∂k at the money."""

    atm_variance: float
    skew: float
    put_wing: float
    call_wing: float
    least_variance: float


class NormalizedSvi(NamedTuple):
    """σ0, s2, c2, C− and C+: the shape of variance over ATM variance against k/(σ0·√years)."""

    atm_vol: float
    skew: float
    curvature: float
    put_wing: float
    call_wing: float


@dataclass(frozen=True, slots=True)
class SviSmile(ParametricSmile):
    """Raw SVI, in total variance: w = a + b·(ρ(k − m) + √((k − m)² + σ²))."""

    a: float
    b: float
    rho: float
    m: float
    sigma: float

    def _check(self) -> None:
        insist(self.b >= 0, "b", "zero or more", self.b)
        insist(abs(self.rho) < 1, "rho", "between -1 and 1", self.rho)
        insist(self.sigma > 0, "sigma", "positive", self.sigma)
        least = self.a - self._least_total_variance
        insist(self.a > least, "a", f"above {least:g} for the variance to be positive", self.a)

    def jet(self, log_moneyness: Floats) -> SmileJet:
        offset = log_moneyness - self.m
        root = np.hypot(offset, self.sigma)
        return SmileJet(
            self.a + self.b * (self.rho * offset + root),
            self.b * (self.rho + offset / root),
            self.b * (self.sigma / root) ** 2 / root,
        )

    @property
    def wing_slopes(self) -> tuple[float, float]:
        """The limits of w/|k| on the put side and on the call side. Lee's bound on each is 2."""
        return self.b * (1 - self.rho), self.b * (1 + self.rho)

    @property
    def is_butterfly_free(self) -> bool:
        """Whether the wings are within Lee's bound and a scan finds no negative density."""
        return max(self.wing_slopes) < LEE_BOUND and not self._scan()[1].any()

    def natural(self) -> NaturalSvi:
        width = self.sigma / math.sqrt(1 - self.rho**2)
        delta = 2 * self.a - self._least_total_variance
        return NaturalSvi(delta, self.m + self.rho * width, self.rho, 2 * self.b * width, 1 / width)

    def normalized(self) -> NormalizedSvi:
        variance, slope, curvature = (float(part[0]) for part in self.jet(np.zeros(1)))
        deviation = math.sqrt(variance)
        put_wing, call_wing = (wing / deviation for wing in self.wing_slopes)
        atm_vol = deviation / math.sqrt(self.years)
        return NormalizedSvi(atm_vol, slope / deviation, curvature, put_wing, call_wing)

    def jump_wings(self) -> JumpWingsSvi:
        atm_vol, skew, _, put_wing, call_wing = self.normalized()
        least = self._least_total_variance / self.years
        return JumpWingsSvi(atm_vol**2, skew / 2, put_wing, call_wing, least)

    @classmethod
    def from_natural(
        cls, years: float, delta: float, mu: float, rho: float, omega: float, zeta: float
    ) -> "SviSmile":
        insist(abs(number("rho", rho)) < 1, "rho", "between -1 and 1", rho)
        insist(number("omega", omega) >= 0, "omega", "zero or more", omega)
        insist(number("zeta", zeta) > 0, "zeta", "positive", zeta)
        a = number("delta", delta) + omega / 2 * (1 - rho**2)
        m = number("mu", mu) - rho / zeta
        return cls(years, a, omega * zeta / 2, rho, m, math.sqrt(1 - rho**2) / zeta)

    @classmethod
    def from_normalized(
        cls,
        years: float,
        atm_vol: float,
        skew: float,
        curvature: float,
        put_wing: float,
        call_wing: float,
    ) -> "SviSmile":
        for name, value in (("atm_vol", atm_vol), ("curvature", curvature)):
            insist(number(name, value) > 0, name, "positive", value)
        b, rho, lean = _wings(years, atm_vol**2, number("skew", skew), put_wing, call_wing)
        return cls._from_vertex(years, atm_vol**2, b, rho, lean, b * (1 - lean**2) / curvature)

    @classmethod
    def from_jump_wings(
        cls,
        years: float,
        atm_variance: float,
        skew: float,
        put_wing: float,
        call_wing: float,
        least_variance: float,
    ) -> "SviSmile":
        if number("skew", skew) == 0:
            raise InputError(
                "With no skew the jump-wings form leaves the curvature open. "
                "Use the normalized form.",
                "skew",
            )
        holds = 0 < number("least_variance", least_variance) < number("atm_variance", atm_variance)
        insist(holds, "least_variance", "between zero and atm_variance", least_variance)
        b, rho, lean = _wings(years, atm_variance, 2 * skew, put_wing, call_wing)
        fall = 2 * math.sin((math.asin(rho) - math.asin(lean)) / 2) ** 2
        insist(fall > 0, "skew", "far enough from zero to fix the curvature", skew)
        radius = (atm_variance - least_variance) * years / (b * fall)
        return cls._from_vertex(years, atm_variance, b, rho, lean, radius)

    @classmethod
    def _from_vertex(
        cls, years: float, atm_variance: float, b: float, rho: float, lean: float, radius: float
    ) -> "SviSmile":
        """`radius` is √(m² + σ²), and `lean` is m over it."""
        a = atm_variance * years - b * radius * (1 - rho * lean)
        return cls(years, a, b, rho, lean * radius, radius * math.sqrt(1 - lean**2))

    @property
    def _least_total_variance(self) -> float:
        return self.a + self.b * self.sigma * math.sqrt(1 - self.rho**2)


def _wings(
    years: float, atm_variance: float, skew: float, put_wing: float, call_wing: float
) -> tuple[float, float, float]:
    """b, ρ and m/√(m² + σ²), from the normalized slopes."""
    for name, value in (("years", years), ("put_wing", put_wing), ("call_wing", call_wing)):
        insist(number(name, value) > 0, name, "positive", value)
    if not -put_wing < skew < call_wing:
        raise InputError("The slope at the money must lie between those of the wings.", "skew")
    mean = (put_wing + call_wing) / 2
    rho = (call_wing - put_wing) / (2 * mean)
    return mean * math.sqrt(atm_variance * years), rho, rho - skew / mean
