from numpy.typing import ArrayLike

from volsmith.arrays import Floats

MOST_COMPONENTS: int

def survivor_values(
    weights: Floats, log_means: Floats, deviations: Floats, log_strike: Floats, sign: Floats
) -> Floats: ...
def components(parameters: Floats) -> Floats: ...

class ExpiryProblem:
    def __init__(self, targets: ArrayLike, centre: Floats, stiffness: Floats) -> None: ...
    def residuals(self, parameters: Floats) -> tuple[Floats, Floats]: ...
    def solve(
        self, starts: ArrayLike, lower: Floats, upper: Floats, max_iterations: int, tolerance: float
    ) -> tuple[Floats, Floats]: ...
