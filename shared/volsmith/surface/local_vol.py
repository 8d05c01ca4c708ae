"""Dupire's local volatility: ∂w/∂T over the butterfly factor g, at fixed log-moneyness.

It belongs to the pure stock X = (S − D)/(F − D), which follows dX = σ(X, t)·X·dW.
"""

import functools
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Bools, Floats, finite, require
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.protocol import VarianceSurface
from volsmith.surface.certificate import is_certified
from volsmith.surface.sliced import SlicedSurface
from volsmith.surface.vol_surface import VolSurface

# Documentation of Local Volatility Surface, section 4.2.
DEFAULT_FLOOR = 0.01
# Dividing by no less keeps a density of zero from giving an infinite variance.
LEAST_BUTTERFLY_FACTOR = 1e-8


class LocalVol(NamedTuple):
    vol: Floats
    floored: Bools


def local_vol(
    surface: VolSurface, spot: Floats, years: Floats, floor: float = DEFAULT_FLOOR
) -> LocalVol:
    """The vol of the stock itself at these levels, which is (S − D)/S times the pure stock's.

    Where the surface has arbitrage, or the pure stock's vol is under `floor`, the floor stands in.
    """
    check_floor(floor)
    pure = surface.pure_terms(spot, years)
    live = pure.strike > 0
    log_moneyness = np.where(live, pure.log_moneyness, 0.0)
    smile, rate = surface.variance.jet(log_moneyness, years)
    factor = butterfly_factor(log_moneyness, smile)
    variance = np.maximum(rate, 0.0) / np.maximum(factor, LEAST_BUTTERFLY_FACTOR)
    floored = live & ~((variance >= floor**2) & (rate >= 0) & (factor > 0))
    if floored.any() and needs_no_floor(surface.variance):
        floored[:] = False
    vol = np.where(floored, floor, np.sqrt(variance))
    return LocalVol(np.where(live, vol * (pure.strike / spot), 0.0), floored)


def check_floor(floor: float) -> None:
    value = finite("floor", floor)
    require("floor", value, (value >= 0) & (value <= 1), "a vol from 0 to 1")


def needs_no_floor(variance: VarianceSurface) -> bool:
    """A certified surface's local vol is real wherever it is asked for, however low."""
    return isinstance(variance, SlicedSurface) and _proved(variance)


_proved = functools.lru_cache(maxsize=64)(is_certified)
