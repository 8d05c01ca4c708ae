from volsmith.kernels._spline import SplineStack

def unproved_points(
    stack: SplineStack,
) -> tuple[list[tuple[int, float]], list[tuple[int, float, float]]]: ...
