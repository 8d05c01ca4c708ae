"""The S3 term structure that the splines shrink toward.

It is a robust fit of every expiry at once, in which level, skew and curvature each follow a random
walk in log time. An expiry with two quotes so takes its shape from its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.points import Points
from volsmith.kernels._spline_backbone import fit_backbone
from volsmith.smiles.protocol import SmileJet
from volsmith.smiles.s3_shape import s3_shape


@dataclass(frozen=True, slots=True)
class Backbone:
    """Columns with a row per expiry: ATM total variance, s2 and c2."""

    variance: Floats
    skew: Floats
    curvature: Floats

    @classmethod
    def fit(cls, points: Points, times: Floats) -> "Backbone":
        bounds = np.append(points.starts, len(points.smile))
        fitted = fit_backbone(bounds, points.log_moneyness, points.variance, points.error, times)
        return cls(*fitted.T[:, :, None])

    @property
    def deviation(self) -> Floats:
        return np.sqrt(self.variance)

    def jet(self, log_moneyness: Floats) -> SmileJet:
        """Each expiry's total variance along its own row of `log_moneyness`."""
        deviation = self.deviation
        shape = s3_shape(log_moneyness / deviation, self.skew, self.curvature)
        return SmileJet(shape.variance * self.variance, shape.slope * deviation, shape.curvature)
