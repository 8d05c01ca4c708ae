from collections.abc import Callable

from numpy.typing import ArrayLike

from volsmith.arrays import Floats

def least_squares(
    function: Callable[[Floats], tuple[Floats, Floats]],
    start: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    max_iterations: int = 200,
    tolerance: float = 1e-10,
) -> tuple[Floats, float]: ...
