"""What the splines are expected to look like before the quotes are seen.

Each penalty is on the relative departure d = w/p − 1 from a shape p, as a function of
u = asinh(k/√w_ATM). They do not scale with the quotes, so many tight quotes overrule them and a
few wide ones do not: flexibility follows the information.
"""

from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Numbers
from volsmith.calibration.fitters.spline.backbone import Backbone
from volsmith.calibration.fitters.spline.terms import terms
from volsmith.smiles.protocol import SmileJet


class Tolerance(NamedTuple):
    """The expected size of d, ∂d/∂u and ∂²d/∂u² over one unit of u."""

    level: Numbers
    slope: Numbers
    curvature: Numbers


FROM_BACKBONE = Tolerance(level=1.2, slope=0.55, curvature=0.5)
# How far d differs between expiries one unit of log time apart, and between any two.
WANDER, JITTER = 0.16, 0.025


def departure(
    knots: Floats, backbone: Backbone, shape: SmileJet, tolerance: Tolerance, stiffness: float
) -> Floats:
    """Penalties on straying from `shape`, which is given at the knots."""
    stretch = np.sqrt(backbone.variance + knots**2)  # dk/du, whose own derivative is k.
    scale = np.sqrt(stiffness * _spacing(knots, backbone)) / shape.variance
    drift, bend = shape.slope / shape.variance, shape.curvature / shape.variance
    level, slope = scale / tolerance.level, scale * stretch / tolerance.slope
    second, first = scale * stretch**2 / tolerance.curvature, scale * knots / tolerance.curvature
    on_value = second * (2 * drift**2 - bend) - first * drift
    return np.concatenate(
        (
            terms((knots, level, 0, 0), level * shape.variance),
            terms((knots, -slope * drift, slope, 0)),
            terms((knots, on_value, first - 2 * second * drift, second)),
        )
    )


def kinship(knots: Floats, backbone: Backbone, times: Floats, stiffness: float) -> Floats:
    """Penalties on neighbouring expiries that depart from the backbone in different ways."""
    # Each expiry's knots, at the same normalized strikes in the next expiry.
    onward = np.roll(knots / backbone.deviation, 1, axis=0) * backbone.deviation
    gaps = np.diff(np.log(times))[:, None]
    weight = np.sqrt(stiffness * _spacing(knots, backbone)[:-1] / (WANDER**2 * gaps + JITTER**2))
    early, late = backbone.jet(knots).variance[:-1], backbone.jet(onward).variance[1:]
    return terms(
        (knots[:-1], weight / early, 0, 0), next_reading=(onward[1:], -weight / late, 0, 0)
    )


def _spacing(knots: Floats, backbone: Backbone) -> Floats:
    return np.diff(np.arcsinh(knots[:, :2] / backbone.deviation))
