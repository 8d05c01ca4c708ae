"""Lee's moment formulas, which tie a wing's slope to the moments that exist (Fengler 2010, 5.3)."""

import numpy as np

from volsmith.arrays import Floats

LEE_BOUND = 2.0


def moment_from_slope(slope: Floats) -> Floats:
    """The highest p with a finite E[S^(1+p)] (call wing) or E[S^−p] (put wing), from lim w/|k|."""
    with np.errstate(divide="ignore"):
        return np.asarray((LEE_BOUND - slope) ** 2 / (8 * slope))


def slope_from_moment(moment: Floats) -> Floats:
    """2 − 4(√(p² + p) − p), in a form that keeps its digits for large p."""
    return np.asarray(LEE_BOUND / (np.sqrt(moment + 1) + np.sqrt(moment)) ** 2)
