from volsmith.arrays import Floats

def put_premiums(
    terms: Floats, nodes: int, rounds: int, boundary_points: int, premium_points: int
) -> Floats: ...
