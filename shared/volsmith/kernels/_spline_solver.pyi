from volsmith.arrays import Floats
from volsmith.kernels._spline_model import SplineModel

class SplineSolver:
    def __init__(
        self,
        model: SplineModel,
        terms: Floats,
        softness: Floats,
        butterflies: Floats,
        edge_force: float,
    ) -> None: ...
    def solve(
        self, barrier: float, least_slack: float, reweighings: int, max_steps: int
    ) -> bool: ...
