"""An earlier surface, brought up to date to serve as a prior."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.priors import Tolerance
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.time import ONE_DAY
from volsmith.smiles.protocol import SmileJet
from volsmith.surface.vol_surface import VolSurface

# How far a smile's level, slope and curvature drift in a day, after allowing for the spot.
DAILY_DRIFT = Tolerance(level=0.25, slope=0.1, curvature=0.15)
# A prior's own error, as the age in days at which drift would equal it.
OWN_ERROR_DAYS = 0.02


@dataclass(frozen=True, slots=True)
class Earlier:
    """A surface that is `age` years older than the quotes, whose forwards are now `curve`."""

    surface: VolSurface
    age: float
    curve: ForwardCurve

    def smiles(self, years: Floats, knots: Floats, stickiness: float) -> SmileJet:
        """Its smiles at the knots, moved with the spot and less the variance since spent."""
        variance, then = self.surface.variance, years + self.age
        move = np.log(self.curve.forward(years) / self.surface.curve.forward(then))
        atm = variance.total_variance(np.zeros_like(then), then)
        spent = variance.total_variance(np.zeros(1), np.array([self.age])) if self.age else 0.0
        left = np.clip(1 - spent / atm, 0.01, 1.0)[:, None]
        k = knots + stickiness * move[:, None]
        jet = variance.jet(k.ravel(), np.repeat(then, k.shape[1])).smile
        return SmileJet(*(left * entry.reshape(k.shape) for entry in jet))

    def tolerance(self, knots: Floats, backbone: Backbone) -> Tolerance:
        """Drift is a random walk, so the prior's weight falls as one over its age."""
        # It knew less about its wings than about the money.
        reach = 1 + np.arcsinh(knots / backbone.deviation) ** 2 / 2
        growth = np.sqrt(self.age / ONE_DAY + OWN_ERROR_DAYS) * reach
        return Tolerance(*(drift * growth for drift in DAILY_DRIFT))
