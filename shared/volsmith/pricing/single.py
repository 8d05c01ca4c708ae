"""One vanilla, for callers that count microseconds. Results equal `value`'s to the bit."""

import functools
import math
from typing import NamedTuple

import numpy as np

from volsmith.forwards.american_single import AmericanExpiry
from volsmith.kernels.black import one_black_price, one_log_moneyness, one_unshifted_vol
from volsmith.market.chain import MAX_YEARS
from volsmith.market.forward_curve import ForwardCurve
from volsmith.pricing.contracts import LEAST_YEARS, Contracts
from volsmith.pricing.terms import DEFAULT_TERMS, Terms
from volsmith.pricing.valuation import EngineUsed, value
from volsmith.surface.sliced import SlicedSurface
from volsmith.surface.vol_surface import VolSurface


class SinglePrice(NamedTuple):
    price: float
    vol: float
    forward: float
    discount: float
    engine: EngineUsed
    floored_points: int = 0


def price_vanilla(
    surface: VolSurface,
    strike: float,
    years: float,
    is_call: bool,
    is_american: bool = False,
    terms: Terms = DEFAULT_TERMS,
) -> SinglePrice:
    """Raises `InputError` for a contract that has no price."""
    curve = surface.curve
    is_sound = 0 < strike < math.inf and LEAST_YEARS <= years <= MAX_YEARS
    is_moved = terms.spot not in (None, curve.spot)
    keeps_its_vol = not is_moved or (terms.dynamics == "sticky-strike" and not is_american)
    if is_sound and keeps_its_vol and terms.engine == "auto":
        expiry = _expiry(surface, years)
        pure_vol, vol = expiry.vols(strike)
        forward, discount = expiry.forward, expiry.discount
        if is_moved and terms.spot:
            forward = sum(_forward_terms(curve.with_spot(terms.spot), years))
        if is_american:
            price = _american(curve, years, terms.accuracy).price(strike, pure_vol, is_call)
        else:
            price = discount * one_black_price(forward, strike, years, vol, is_call)
        if math.isfinite(price + vol):
            engine = EngineUsed.AMERICAN if is_american else EngineUsed.BLACK
            return SinglePrice(price, vol, forward, discount, engine)
    one = value(surface, Contracts.of(strike, years, is_call, is_american), terms).require_ok()
    price, black_vol, forward, discount = (
        column.item() for column in (one.price, one.vol, one.forward, one.discount)
    )
    engine = EngineUsed(one.engine[0])
    return SinglePrice(price, black_vol, forward, discount, engine, one.floored_points.item())


class _Expiry:
    """A surface at one time. The usual case touches no array: NumPy would be most of its cost."""

    def __init__(self, surface: VolSurface, years: float) -> None:
        self._surface, self._years = surface, years
        self._pure_forward, self._shift = _forward_terms(surface.curve, years)
        self.forward = self._pure_forward + self._shift
        self.discount = surface.curve.discount(np.array([years])).item()
        self._has_cash_dividends = surface.curve.has_cash_dividends
        self._splines, self._time = None, years
        if isinstance(variance := surface.variance, SlicedSurface):
            self._splines, self._time = variance.splines, variance.clock.time(years).item()

    def vols(self, strike: float) -> tuple[float, float]:
        """The vol of the pure stock, and Black's."""
        forward, level, years = self._pure_forward, strike - self._shift, self._years
        place = one_log_moneyness(forward, level)
        if self._splines and (variance := self._splines.one_variance(place, self._time)) >= 0:
            pure_vol = math.sqrt(variance / years)
        else:
            pure_vol = self._surface.pure_vol(np.array([place]), np.array([years])).item()
        if not self._has_cash_dividends:
            return pure_vol, pure_vol
        vol = one_unshifted_vol(forward, level, self._shift, years, pure_vol)
        if not math.isfinite(vol):
            vol = self._surface.vol(np.array([strike]), np.array([years])).item()
        return pure_vol, vol


def _forward_terms(curve: ForwardCurve, years: float) -> tuple[float, float]:
    """The pure forward and the shift."""
    forward, shift = curve.forward_and_shift(np.array([years]))
    return (forward - shift).item(), shift.item()


# Requests crowd on listed expiries.
_expiry = functools.lru_cache(maxsize=256)(_Expiry)
_american = functools.lru_cache(maxsize=256)(AmericanExpiry)
