"""Greeks for any engine, by moving the market and pricing again."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.pricing.contracts import Contract
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.moves import Market, pure_spot

# Each bump is a share of what it moves: small beside the price's own scale, and large beside the
# roughness that an exercise boundary leaves on a grid.
SPOT_BUMP = 0.1  # Of the deviation to expiry.
VOL_BUMP = 0.02
TIME_BUMP = 0.005
CASH_BUMP = 1e-3
RATE_BUMP = 5e-4  # Not a share.
# A time value under this share of the strike is rounding.
EXERCISED = 1e-10


class Sizes(NamedTuple):
    """Beside a barrier, `side` is the only way that the spot may move."""

    spot: float
    vol: float
    ageing: float
    side: int

    @classmethod
    def of(cls, market: Market, contract: Contract) -> "Sizes":
        curve, years = market.curve, contract.years
        vol = float(market.surface.pure_vol(np.zeros(1), np.array([years]))[0])
        first_drop = curve.ex_years[0] / years if curve.ex_years.size else np.inf
        # The choice to exercise before a near ex-date bends a call's price on that date's scale.
        horizon = (
            min(max(first_drop, 0.01), 1.0) if contract.is_american & contract.is_call else 1.0
        )
        spot = SPOT_BUMP * pure_spot(curve) * min(vol * (horizon * years) ** 0.5, 1.0)
        gaps = (market.spot - contract.lower_barrier, contract.upper_barrier - market.spot)
        below, above = np.fmin(gaps, np.inf)
        side = 0
        if 0 < min(below, above) <= 2 * spot:
            spot, side = min(spot, max(below, above)) / 4, 1 if above > below else -1
        return cls(spot, VOL_BUMP * vol, min(TIME_BUMP, first_drop / 4), side)


def bumped_greeks(
    market: Market,
    contract: Contract,
    strike: Floats,
    price: Floats,
    reprice: Callable[[Market], Floats],
) -> Floats:
    """A row for each of `Greeks`, for contracts that differ from `contract` in `strike` alone.

    Differences are of second order or better, and none reaches across a barrier or into the
    exercise region. Vols are only ever raised: lowering them could leave no forward variance.
    """
    ds, dv, ageing, side = Sizes.of(market, contract)
    sign = 1 if contract.is_call else -1

    @functools.cache
    def moved(spot: float = 0.0, vol: float = 0.0, **amounts: float) -> Floats:
        if not (spot or vol or amounts):
            return price
        return reprice(market.bumped(spot, vol=vol, **amounts))

    def is_exercised(spot: float) -> Bools:
        if not contract.is_american or contract.knock_in:
            return np.zeros(len(strike), np.bool_)
        payoff = sign * (market.spot + spot - strike)
        return (payoff > 0) & (np.abs(moved(spot, 0.0) - payoff) < EXERCISED * strike)

    def in_spot(vol: float) -> Floats:
        def along(spot: float) -> Floats:
            return moved(spot, vol)

        if side:
            return np.array(_one_sided(along, side * ds))
        slopes, is_near = np.array(_centred(along, ds)), is_exercised(2 * sign * ds)
        if is_near.any():
            room = market.spot - contract.lower_barrier, contract.upper_barrier - market.spot
            step = ds if not room[sign < 0] <= 3 * ds else ds / 2
            slopes = np.where(is_near, _one_sided(along, -sign * step), slopes)
        return slopes

    def both_ways(name: str, size: float) -> Floats:
        return (moved(**{name: size}) - moved(**{name: -size})) / (2 * size)

    delta, gamma = in_spot(0.0)
    vega, volga = _one_sided(lambda vol: moved(0.0, vol), dv)
    once, twice = (moved(ageing=n * ageing, expiry=contract.years) - price for n in (1, 2))
    has_cash = market.curve.has_cash_dividends
    greeks = Greeks(
        delta=delta,
        gamma=gamma,
        vega=vega,
        theta=(4 * once - twice) / (2 * ageing * contract.years),
        rho=both_ways("rate", RATE_BUMP),
        vanna=(4 * in_spot(dv)[0] - in_spot(2 * dv)[0] - 3 * delta) / (2 * dv),
        volga=volga,
        dividend_risk=both_ways("carry", RATE_BUMP),
        cash_dividend_risk=both_ways("cash", CASH_BUMP) if has_cash else np.zeros_like(price),
    )
    stock = sign * np.eye(len(greeks), 1)
    return np.where(is_exercised(0.0), stock + 0.0, greeks)


def _centred(function: Callable[[float], Floats], step: float) -> tuple[Floats, Floats]:
    """The slope and curvature at zero of the quartic through five points."""
    far_down, down, up, far_up = (function(n * step) - function(0.0) for n in (-2, -1, 1, 2))
    slope = (8 * (up - down) - (far_up - far_down)) / (12 * step)
    return slope, (16 * (up + down) - (far_up + far_down)) / (12 * step**2)


def _one_sided(function: Callable[[float], Floats], step: float) -> tuple[Floats, Floats]:
    """The slope and curvature at zero of the cubic through four points."""
    once, twice, thrice = (function(n * step) - function(0.0) for n in (1, 2, 3))
    slope = (18 * once - 9 * twice + 2 * thrice) / (6 * step)
    return slope, (4 * twice - 5 * once - thrice) / step**2
