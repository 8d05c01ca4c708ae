"""The proof that a surface has no static arbitrage at any strike or time."""

from volsmith.kernels._certificate import unproved_points
from volsmith.smiles.protocol import VarianceSurface
from volsmith.surface.sliced import SlicedSurface


def is_certified(variance: VarianceSurface) -> bool:
    """Runs the proof. It applies to splines joined linearly in time, so any other model fails."""
    if not isinstance(variance, SlicedSurface) or variance.splines is None:
        return False
    return not any(unproved_points(variance.splines))
