"""The smile by Black delta: strikes, vols, risk reversals and butterflies.

A delta is positive for a call and negative for a put, and uses the vol at its own strike. The
forward delta of a call is N(d1). Its spot delta is that times discount × forward ÷ spot.
"""

from typing import Literal, get_args

import numpy as np

from volsmith.analytics.roots import strike_where, terms_at
from volsmith.analytics.term import atm_vol
from volsmith.arrays import Floats, require
from volsmith.errors import InputError
from volsmith.surface.vol_surface import VolSurface

DeltaConvention = Literal["forward", "spot"]


def strike_by_delta(
    surface: VolSurface, delta: Floats, years: Floats, convention: DeltaConvention = "forward"
) -> Floats:
    from scipy.special import ndtri  # Slow to import.

    def d1(log_moneyness: Floats, years: Floats) -> Floats:
        pure = terms_at(surface, log_moneyness, years)
        vol = surface.to_black_vol(pure, years, surface.pure_vol(log_moneyness, years))
        deviation = vol * np.sqrt(years)
        distance = np.log((pure.forward + pure.shift) / (pure.strike + pure.shift))
        return distance / deviation + deviation / 2

    size = np.abs(delta)
    require("delta", delta, (size > 0) & (size < 1), "a decimal such as 0.25, or -0.25 for a put")
    size = size / largest_delta(surface, years, convention)
    require("delta", delta, size < 1, "below discount × forward ÷ spot to be a spot delta")
    return strike_where(surface, d1, np.sign(delta) * ndtri(size), years)


def largest_delta(surface: VolSurface, years: Floats, convention: DeltaConvention) -> Floats:
    """The delta of a call that is sure to be exercised."""
    if convention not in get_args(DeltaConvention):
        raise InputError(
            f'convention must be "forward" or "spot", not {convention!r}.', "convention"
        )
    if convention == "forward":
        return np.ones_like(years)
    return surface.curve.discount(years) * surface.curve.forward(years) / surface.curve.spot


def vol_by_delta(
    surface: VolSurface, delta: Floats, years: Floats, convention: DeltaConvention = "forward"
) -> Floats:
    return surface.vol(strike_by_delta(surface, delta, years, convention), years)


def risk_reversal(
    surface: VolSurface, delta: Floats, years: Floats, convention: DeltaConvention = "forward"
) -> Floats:
    """The call's vol less the put's."""
    call, put = _wing_vols(surface, delta, years, convention)
    return call - put


def butterfly(
    surface: VolSurface, delta: Floats, years: Floats, convention: DeltaConvention = "forward"
) -> Floats:
    """The mean of the call's and the put's vols, less the vol at the forward."""
    call, put = _wing_vols(surface, delta, years, convention)
    return (call + put) / 2 - atm_vol(surface, years)


def _wing_vols(
    surface: VolSurface, delta: Floats, years: Floats, convention: DeltaConvention
) -> tuple[Floats, Floats]:
    require("delta", delta, (delta > 0) & (delta <= 0.5), "above 0 and at most 0.5")
    vols = vol_by_delta(surface, np.concatenate((delta, -delta)), np.tile(years, 2), convention)
    return vols[: delta.size], vols[delta.size :]
