from volsmith.arrays import Floats, Ints

def fit_backbone(
    bounds: Ints, k: Floats, variance: Floats, error: Floats, times: Floats
) -> Floats: ...
