"""The one call to the quadratic-program solver."""

import daqp
import numpy as np

from volsmith.arrays import Floats

_UNBOUNDED = 1e30
_EQUALITY = 5


def solve_program(
    hessian: Floats, gradient: Floats, rows: Floats, lower: Floats, upper: Floats
) -> Floats | None:
    """Minimizes ½xᵀHx + gᵀx with `rows`·x within bounds, or gives None if nothing is.

    Where there are more bounds than rows, the first ones are on x itself.
    """
    sense = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
    lower, upper = np.maximum(lower, -_UNBOUNDED), np.minimum(upper, _UNBOUNDED)
    problem = (np.ascontiguousarray(part) for part in (hessian, gradient, rows, upper, lower))
    x, _, status, _ = daqp.solve(*problem, sense, primal_tol=1e-9, iter_limit=20_000)
    return np.asarray(x) if status == 1 else None
