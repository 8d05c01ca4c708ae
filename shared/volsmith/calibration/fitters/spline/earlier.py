"""An earlier surface, brought up to date to serve as a prior."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.points import Points
from volsmith.calibration.fitters.spline.priors import Tolerance
from volsmith.kernels._spline import natural_cubic
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.time import ONE_DAY
from volsmith.smiles.protocol import SmileJet
from volsmith.surface.sliced import SlicedSurface
from volsmith.surface.vol_surface import VolSurface

# How far a smile's level, slope and curvature drift in a day, after allowing for the spot.
DAILY_DRIFT = Tolerance(level=0.25, slope=0.1, curvature=0.15)
# A prior's own error, as the age in days at which drift would equal it.
OWN_ERROR_DAYS = 0.2
# Quotes that miss the prior by this share of variance, beyond their errors, age it by a day.
DAY_OF_SURPRISE = 0.03
# The miss is read at this quantile. A stiffer model can be right at the money and wrong in a wing.
SPLINE_QUANTILE, OTHER_QUANTILE = 0.5, 0.8
SAMPLE = 500


@dataclass(frozen=True, slots=True)
class Earlier:
    """A surface that is `age` years older than the quotes, whose forwards are now `curve`."""

    surface: VolSurface
    age: float
    curve: ForwardCurve

    def smiles(self, years: Floats, knots: Floats, stickiness: float) -> SmileJet:
        """Its smiles as splines on the new knots, so that the new splines can match them."""
        smile = np.repeat(np.arange(len(knots)), knots.shape[1])
        values = self._variance(years, smile, knots.ravel(), stickiness).reshape(knots.shape)
        pieces = np.array([natural_cubic(*pair)[1:] for pair in zip(knots, values, strict=True)])
        return SmileJet(values, pieces[:, :, 1], 2 * pieces[:, :, 2])

    def tolerance(
        self, years: Floats, knots: Floats, backbone: Backbone, points: Points, stickiness: float
    ) -> Tolerance:
        """Drift is a random walk, so the prior's weight falls as one over its age.

        A prior that the quotes plainly contradict counts as older.
        """
        some = slice(None, None, 1 + len(points.smile) // SAMPLE)
        expected = self._variance(years, points.smile[some], points.log_moneyness[some], stickiness)
        miss, error = (
            np.log(points.variance[some] / expected),
            (points.error / points.variance)[some],
        )
        variance = self.surface.variance
        is_spline = isinstance(variance, SlicedSurface) and variance.splines is not None
        rank = int((SPLINE_QUANTILE if is_spline else OTHER_QUANTILE) * len(miss))
        surprise = max(float(np.sort(miss**2 - error**2)[rank]), 0.0)
        days = self.age / ONE_DAY + OWN_ERROR_DAYS + surprise / DAY_OF_SURPRISE**2
        # It knew less about its wings than about the money.
        growth = np.sqrt(days) * (1 + np.arcsinh(knots / backbone.deviation) ** 2 / 2)
        return Tolerance(*(drift * growth for drift in DAILY_DRIFT))

    def _variance(self, years: Floats, smile: Ints, k: Floats, stickiness: float) -> Floats:
        """Its total variance, moved with the spot and less the share that has since been spent."""
        variance, then = self.surface.variance, years + self.age
        move = np.log(self.curve.forward(years) / self.surface.curve.forward(then))
        atm = variance.total_variance(np.zeros_like(then), then)
        spent = variance.total_variance(np.zeros(1), np.array([self.age])) if self.age else 0.0
        left = np.clip(1 - spent / atm, 0.01, 1.0)
        return left[smile] * variance.total_variance(k + stickiness * move[smile], then[smile])
