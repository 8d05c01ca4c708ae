from numpy.typing import ArrayLike

from volsmith.arrays import Codes, Floats

def black_price(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike, is_call: ArrayLike
) -> Floats: ...
def black_vega(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike
) -> Floats: ...
def black_greeks(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike, is_call: ArrayLike
) -> Floats: ...
def black_vol(
    price: ArrayLike, forward: ArrayLike, strike: ArrayLike, years: ArrayLike, is_call: ArrayLike
) -> tuple[Floats, Codes]: ...
def unshifted_vol(
    forward: ArrayLike, strike: ArrayLike, shift: ArrayLike, years: ArrayLike, vol: ArrayLike
) -> Floats: ...
def vector_path() -> str: ...
