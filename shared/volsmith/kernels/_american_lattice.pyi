from volsmith.arrays import Floats

class Lattice:
    def __init__(
        self,
        rates: tuple[Floats, Floats],
        carry: tuple[Floats, Floats],
        ex_years: Floats,
        paid: Floats,
        retained: Floats,
        stock_drops: bool,
        steps: float,
        deviations: float,
    ) -> None: ...
    def values(self, terms: Floats) -> Floats: ...
    def one_value(
        self,
        years: float,
        is_call: bool,
        strike: float,
        spot: float,
        buffer: float,
        vol: float,
        european: float,
        exercise: float,
    ) -> float: ...

def add_premiums(european: Floats, lattice: Floats, exercise: Floats) -> Floats: ...
