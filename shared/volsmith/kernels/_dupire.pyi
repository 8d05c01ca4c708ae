from volsmith.arrays import Floats, Ints
from volsmith.kernels._spline import SplineStack

def local_variance(
    log_moneyness: Floats,
    total: Floats,
    slope: Floats,
    factor: Floats,
    years: Floats,
    stride: int,
    floor: float,
    least_factor: float,
) -> tuple[Floats, Ints]: ...
def spline_rows(stack: SplineStack, k: Floats, times: Floats) -> Floats: ...
