"""The three-parameter smile known as S3, SSVI and JW3."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats
from volsmith.smiles.parametric import ParametricSmile, insist, number
from volsmith.smiles.protocol import SmileJet
from volsmith.smiles.s3_shape import s3_shape
from volsmith.smiles.svi import SviSmile


class Ssvi(NamedTuple):
    """w = θ/2·(1 + ρφk + √((φk + ρ)² + 1 − ρ²)), in total variance."""

    theta: float
    rho: float
    phi: float


class JumpWingsS3(NamedTuple):
    """σ0, and the slopes C− and C+ of variance over ATM variance against k/(σ0·√years)."""

    atm_vol: float
    put_wing: float
    call_wing: float


@dataclass(frozen=True, slots=True)
class S3Smile(ParametricSmile):
    """σ0, s2 and c2: variance is σ0²·(1 + s2·z + c2·z²/2 + …), where z = k/(σ0·√years)."""

    atm_vol: float
    skew: float
    curvature: float

    def _check(self) -> None:
        insist(self.atm_vol > 0, "atm_vol", "positive", self.atm_vol)
        # With a skew and no curvature, the variance would fall to zero on one side.
        holds = self.curvature > 0 or self.curvature == self.skew == 0
        insist(holds, "curvature", "positive, unless the smile is flat", self.curvature)

    def jet(self, log_moneyness: Floats) -> SmileJet:
        deviation = self._deviation
        shape = s3_shape(log_moneyness / deviation, self.skew, self.curvature)
        return SmileJet(deviation**2 * shape.variance, deviation * shape.slope, shape.curvature)

    @property
    def wing_slopes(self) -> tuple[float, float]:
        """The limits of w/|k| on the put side and on the call side. Lee's bound on each is 2."""
        _, put_wing, call_wing = self.jump_wings()
        return put_wing * self._deviation, call_wing * self._deviation

    @property
    def is_butterfly_free(self) -> bool:
        """The exact condition: in u = z/f(z), g has the sign of a quintic on [−1/C−, 1/C+]."""
        if self.curvature == 0:
            return True
        s2, c2, times = self.skew, self.curvature, np.convolve
        q = np.array([-c2 / 2, -s2, 1.0])
        slope = np.array([c2, s2])
        lead = np.array([0.0, 0.0, s2**2 / 4, -s2, 1.0])
        bracket = lead - times(times(slope, slope), q / 4 + [0, 0, self._deviation**2 / 16])
        # The terms in u⁶ cancel.
        quintic = (times([c2 / 2, 0, 1], bracket) + c2 / 2 * times(times(q, q), q))[1:]
        _, put_wing, call_wing = self.jump_wings()
        turns = np.append(np.roots(np.polyder(quintic)).real, [-np.inf, np.inf])
        return bool(np.polyval(quintic, np.clip(turns, -1 / put_wing, 1 / call_wing)).min() >= 0)

    def jump_wings(self) -> JumpWingsS3:
        steeper = math.sqrt(self.skew**2 / 4 + self.curvature / 2) + abs(self.skew) / 2
        flatter = self.curvature / (2 * steeper) if steeper else 0.0
        wings = (steeper, flatter) if self.skew < 0 else (flatter, steeper)
        return JumpWingsS3(self.atm_vol, *wings)

    def ssvi(self) -> Ssvi:
        spread = math.sqrt(self.skew**2 + 2 * self.curvature)
        rho = self.skew / spread if spread else 0.0
        return Ssvi(self._deviation**2, rho, spread / self._deviation)

    def svi(self) -> SviSmile:
        theta, rho, phi = self.ssvi()
        if phi == 0:
            return SviSmile(self.years, theta, 0.0, 0.0, 0.0, 1.0)
        return SviSmile.from_natural(self.years, 0.0, 0.0, rho, theta, phi)

    @classmethod
    def from_jump_wings(
        cls, years: float, atm_vol: float, put_wing: float, call_wing: float
    ) -> "S3Smile":
        for name, value in (("put_wing", put_wing), ("call_wing", call_wing)):
            insist(number(name, value) >= 0, name, "zero or more", value)
        return cls(years, atm_vol, call_wing - put_wing, 2 * put_wing * call_wing)

    @classmethod
    def from_ssvi(cls, years: float, theta: float, rho: float, phi: float) -> "S3Smile":
        for name, value in (("years", years), ("theta", theta)):
            insist(number(name, value) > 0, name, "positive", value)
        insist(abs(number("rho", rho)) < 1, "rho", "between -1 and 1", rho)
        insist(number("phi", phi) >= 0, "phi", "zero or more", phi)
        spread = phi * math.sqrt(theta)
        return cls(years, math.sqrt(theta / years), rho * spread, (1 - rho**2) * spread**2 / 2)

    @property
    def _deviation(self) -> float:
        return self.atm_vol * math.sqrt(self.years)
