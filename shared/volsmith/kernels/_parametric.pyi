from collections.abc import Callable, Mapping

from volsmith.arrays import Floats

class SmileProblem:
    def __init__(
        self,
        curve: Callable[[Floats, Floats], Floats],
        points: Floats,
        low: Floats,
        high: Floats,
        error: Floats,
        broad_error: Floats,
        quotes: int,
        checks: int,
        prior: Floats,
        pull: Floats,
        time: float,
    ) -> None: ...

def minimize(
    problems: list[SmileProblem],
    start: Floats,
    lower: Floats,
    upper: Floats,
    penalties: Mapping[str, float],
    tolerance: float,
) -> tuple[Floats, float]: ...
