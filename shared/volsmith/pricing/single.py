"""One vanilla, for callers that count microseconds. Results equal `value`'s to the bit."""

import functools
import math
from typing import NamedTuple

import numpy as np

from volsmith.forwards.american import single_price
from volsmith.kernels.black import black_price
from volsmith.market.chain import MAX_YEARS
from volsmith.market.forward_curve import ForwardCurve
from volsmith.pricing.contracts import LEAST_YEARS, Contracts
from volsmith.pricing.terms import DEFAULT_TERMS, Terms
from volsmith.pricing.valuation import EngineUsed, value
from volsmith.surface.vol_surface import PureTerms, VolSurface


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
        pure_forward, shift, discount = _at_expiry(curve, years)
        forward, times, level = pure_forward + shift, np.array([years]), strike - shift
        place = np.log([max(level / pure_forward, 1e-300)])
        vol = pure_vol = surface.pure_vol(place, times)
        if curve.has_cash_dividends:
            pure = PureTerms(np.array([pure_forward]), np.array([level]), np.array([shift]), place)
            vol = surface.to_black_vol(pure, times, pure_vol)
        black_vol = vol.item()
        if is_moved and terms.spot:
            pure_forward, shift, _ = _at_expiry.__wrapped__(curve.with_spot(terms.spot), years)
            forward = pure_forward + shift
        if is_american:
            price = single_price(curve, strike, years, pure_vol, is_call, terms.accuracy)
        else:
            price = discount * black_price(forward, strike, years, black_vol, is_call).item()
        if math.isfinite(price + black_vol):
            engine = EngineUsed.AMERICAN if is_american else EngineUsed.BLACK
            return SinglePrice(price, black_vol, forward, discount, engine)
    one = value(surface, Contracts.of(strike, years, is_call, is_american), terms).require_ok()
    price, black_vol, forward, discount = (
        column.item() for column in (one.price, one.vol, one.forward, one.discount)
    )
    engine = EngineUsed(one.engine[0])
    return SinglePrice(price, black_vol, forward, discount, engine, one.floored_points.item())


@functools.lru_cache(maxsize=256)
def _at_expiry(curve: ForwardCurve, years: float) -> tuple[float, float, float]:
    """The pure forward, the shift and the discount factor. Requests crowd on listed expiries."""
    times = np.array([years])
    forward, shift = curve.forward_and_shift(times)
    return (forward - shift).item(), shift.item(), curve.discount(times).item()
