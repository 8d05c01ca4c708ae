from volsmith.arrays import Floats

def lattice_values(
    terms: Floats,
    rates: tuple[Floats, Floats],
    carry: tuple[Floats, Floats],
    ex_years: Floats,
    paid: Floats,
    retained: Floats,
    stock_drops: bool,
    steps: float,
    deviations: float,
) -> Floats: ...
def add_premiums(european: Floats, lattice: Floats, exercise: Floats) -> Floats: ...
