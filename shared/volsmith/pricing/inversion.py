"""Present values to Black vols, on a surface's forward curve."""

import numpy as np

from volsmith.arrays import Bools, Codes, Floats
from volsmith.forwards.american import pure_vol_from_price
from volsmith.kernels.black import VolStatus, black_vol
from volsmith.market.chain import MAX_YEARS
from volsmith.pricing.contracts import LEAST_YEARS
from volsmith.surface.vol_surface import VolSurface


def implied_vols(
    surface: VolSurface,
    price: Floats,
    strike: Floats,
    years: Floats,
    is_call: Bools,
    is_american: Bools,
) -> tuple[Floats, Codes]:
    """The inverse of `Surface.price`, with a `VolStatus` for each present value."""
    curve = surface.curve
    years = np.where(years > MAX_YEARS, np.inf, np.where(years < LEAST_YEARS, 0.0, years))
    vol, status = black_vol(
        price / curve.discount(years), curve.forward(years), strike, years, is_call
    )
    is_sound = (status != VolStatus.NOT_FINITE) & (status != VolStatus.NOT_POSITIVE)
    if not (rows := np.flatnonzero(is_american & is_sound)).size:
        return vol, status
    price, strike, years, is_call = price[rows], strike[rows], years[rows], is_call[rows]
    pure_vol = pure_vol_from_price(curve, price, strike, years, is_call, is_american[rows])
    vol[rows] = surface.to_black_vol(surface.pure_terms(strike, years), years, pure_vol)
    exercise_value = np.where(is_call, curve.spot - strike, strike - curve.spot)
    status[rows] = np.select(
        [
            np.isfinite(pure_vol),
            (price < exercise_value) | (status[rows] == VolStatus.BELOW_INTRINSIC),
            price >= np.where(is_call, curve.spot, strike),
        ],
        [VolStatus.OK, VolStatus.BELOW_INTRINSIC, VolStatus.ABOVE_BOUND],
        VolStatus.NO_SOLUTION,
    )
    return np.where(status == VolStatus.OK, vol, np.nan), status
