"""The SABR expansion of Hagan, Kumar, Lesniewski and Woodward, with Obłój's correction."""

import math
from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.errors import InputError
from volsmith.kernels._sabr import deviations
from volsmith.smiles.parametric import ParametricSmile, insist
from volsmith.smiles.prices import with_power_tails
from volsmith.smiles.protocol import SmileJet

# Five-point differences, at this share of the distance over which the smile bends, are good to
# about eight digits.
_STEP = 0.02
_OFFSETS = np.arange(-2.0, 3.0)[:, None]
_STENCIL = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def check_dynamics(beta: float, nu: float, rho: float) -> None:
    insist(0 <= beta <= 1, "beta", "from 0 to 1", beta)
    insist(nu >= 0, "nu", "zero or more", nu)
    insist(abs(rho) < 1, "rho", "between -1 and 1", rho)


@dataclass(frozen=True, slots=True)
class SabrSmile(ParametricSmile):
    """`alpha` is for a forward of one: multiply it by forward^(1 − beta) for the usual units.

    The expansion holds from log-moneyness `lowest` to `highest`. It grows too fast to be a smile
    further out, so there prices go on as powers of the strike.
    """

    alpha: float
    beta: float
    nu: float
    rho: float
    lowest: float
    highest: float

    def _check(self) -> None:
        insist(self.alpha > 0, "alpha", "positive", self.alpha)
        check_dynamics(self.beta, self.nu, self.rho)
        insist(self.lowest < 0, "lowest", "negative", self.lowest)
        insist(self.highest > 0, "highest", "positive", self.highest)
        deviation = self._deviations(np.linspace(self.lowest, self.highest, 65))
        if not ((deviation > 0) & (deviation < 30)).all():
            raise InputError(
                "The SABR expansion breaks down between lowest and highest. Narrow them.", "lowest"
            )

    def jet(self, log_moneyness: Floats) -> SmileJet:
        return with_power_tails(self._expansion, self.lowest, self.highest, log_moneyness)

    def _deviations(self, log_moneyness: Floats) -> Floats:
        root = math.sqrt(self.years)
        return deviations(log_moneyness, self.alpha * root, self.beta, self.nu * root, self.rho)

    def _expansion(self, log_moneyness: Floats) -> SmileJet:
        bend = math.sqrt(1 - self.rho**2) * self.alpha / max(self.nu, 1 / math.sqrt(self.years))
        step = _STEP * bend
        samples = self._deviations((log_moneyness + step * _OFFSETS).ravel()) ** 2
        variance, slope, curvature = _STENCIL @ samples.reshape(len(_OFFSETS), -1)
        return SmileJet(variance, slope / step, curvature / step**2)
