"""The S3 term structure that the splines shrink toward.

It is a robust fit of every expiry at once, in which level, skew and curvature each follow a random
walk in log time. An expiry with two quotes so takes its shape from its neighbours.
"""

from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.spline.points import Points
from volsmith.kernels._spline_backbone import fit_backbone
from volsmith.smiles.protocol import SmileJet
from volsmith.smiles.s3_shape import s3_shape

# ATM variance that falls by more than this share from one expiry to a later one is out of order.
GREATEST_FALL = 0.1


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

    @property
    def is_in_order(self) -> bool:
        highest = np.maximum.accumulate(self.variance)
        return bool((self.variance >= (1 - GREATEST_FALL) * highest).all())

    def in_order(self, weights: Floats) -> "Backbone":
        """The nearest whose ATM variance never falls: each run that does takes its median.

        Smiles that must rise can't all depart alike from a backbone that falls, except by shrinking
        to nothing, which is where the priors would take them.
        """
        variance = self.variance[:, 0]
        ordered = variance.copy()
        for last in range(1, len(ordered)):
            first = last
            while first and ordered[first - 1] > ordered[last]:
                first = int(np.searchsorted(ordered[:first], ordered[first - 1]))
                run = slice(first, last + 1)
                ordered[run] = np.quantile(
                    variance[run], 0.5, weights=weights[run], method="inverted_cdf"
                )
        return replace(self, variance=ordered[:, None])

    def jet(self, log_moneyness: Floats) -> SmileJet:
        """Each expiry's total variance along its own row of `log_moneyness`."""
        deviation = self.deviation
        shape = s3_shape(log_moneyness / deviation, self.skew, self.curvature)
        return SmileJet(shape.variance * self.variance, shape.slope * deviation, shape.curvature)
