import numpy as np
from numpy.typing import NDArray

from volsmith.arrays import Floats

def march(
    nodes: Floats,
    variance: Floats,
    values: Floats,
    exercise: Floats | None = None,
    has_lower_edge: bool = False,
    has_upper_edge: bool = False,
) -> None: ...
def interpolate(
    nodes: Floats, values: Floats, rows: NDArray[np.intp], points: Floats
) -> Floats: ...
