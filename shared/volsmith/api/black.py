"""Black's formula and its inverse, for users: undiscounted prices on the forward."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from volsmith.arrays import (
    Bools,
    Codes,
    Floats,
    Numbers,
    finite,
    flags,
    flatten,
    numbers,
    positive,
    require,
    restore,
)
from volsmith.kernels import black
from volsmith.kernels.black import VolStatus
from volsmith.pricing.vol_methods import VolMethod, imply


class BlackGreeks(NamedTuple):
    """Slopes of the undiscounted price: per unit of forward, per 1.00 of vol and per year."""

    delta: Numbers
    gamma: Numbers
    vega: Numbers
    theta: Numbers
    vanna: Numbers
    volga: Numbers


class ImpliedVol(NamedTuple):
    """`vol` is NaN unless `status` is `VolStatus.OK`."""

    vol: Numbers
    status: VolStatus | Codes


def black_price(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike, is_call: ArrayLike
) -> Numbers:
    """The undiscounted price of a European option."""
    shape, terms = _checked(forward, strike, years, vol, is_call)
    return restore(black.black_price(*terms), shape)


def black_greeks(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike, is_call: ArrayLike
) -> BlackGreeks:
    """The Greeks of `black_price`."""
    shape, terms = _checked(forward, strike, years, vol, is_call)
    return BlackGreeks(*(restore(row, shape) for row in black.black_greeks(*terms)))


def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    method: VolMethod = "householder",
) -> Numbers:
    """The Black vol of an undiscounted price. It is NaN for a price that implies none.

    A forward, strike or time that is not positive is refused. `implied_vol_with_status` refuses no
    number, and says why each NaN is one.
    """
    forward, strike = positive("forward", forward), positive("strike", strike)
    years = positive("years", years)
    return implied_vol_with_status(price, forward, strike, years, is_call, method).vol


def implied_vol_with_status(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    method: VolMethod = "householder",
) -> ImpliedVol:
    """As `implied_vol`, with a `VolStatus` for each quote."""
    shape, quotes = flatten(
        numbers("price", price),
        numbers("forward", forward),
        numbers("strike", strike),
        numbers("years", years),
        flags("is_call", is_call),
    )
    vol, status = imply(method, *quotes)
    return ImpliedVol(restore(vol, shape), status.reshape(shape) if shape else VolStatus(status[0]))


def _checked(
    forward: ArrayLike, strike: ArrayLike, years: ArrayLike, vol: ArrayLike, is_call: ArrayLike
) -> tuple[tuple[int, ...], list[Floats | Bools]]:
    years, vol = finite("years", years), finite("vol", vol)
    require("years", years, years >= 0, "zero or more")
    require("vol", vol, vol >= 0, "zero or more")
    forward, strike = positive("forward", forward), positive("strike", strike)
    return flatten(forward, strike, years, vol, flags("is_call", is_call))
