"""Greeks: in closed form for a European vanilla, and by moving the market for anything else."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from volsmith.arrays import Floats
from volsmith.kernels.black import black_greeks
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.moves import Market, Marks, pure_spot

Value = TypeVar("Value")

# Each bump is a share of what it moves: small beside the price's own scale, and large beside the
# roughness that an exercise boundary leaves on a grid.
SPOT_BUMP = 0.02  # Of the deviation to expiry.
VOL_BUMP = 0.02
TIME_BUMP = 0.005
CASH_BUMP = 1e-3
RATE_BUMP = 1e-4  # Not a share.
# A vol is smooth to rounding, so its slopes take a far smaller step.
SMILE_STEP = 1e-3


class Greeks(NamedTuple, Generic[Value]):
    """Slopes of the present value per share: per unit of spot, per 1.00 of vol or rate, per year.

    `vega` is for a parallel shift of the vols. `theta` and `rho` hold the spot and each contract's
    vol. `dividend_risk` is per 1.00 of continuous yield, and `cash_dividend_risk` per rise of 100%
    in every cash dividend.
    """

    delta: Value
    gamma: Value
    vega: Value
    theta: Value
    rho: Value
    vanna: Value
    volga: Value
    dividend_risk: Value
    cash_dividend_risk: Value


class Sizes(NamedTuple):
    spot: float
    vol: float
    years: float

    @classmethod
    def for_expiry(cls, market: Market, years: float) -> "Sizes":
        curve = market.curve
        vol = float(market.surface.pure_vol(np.zeros(1), np.array([years]))[0])
        before_dividend = curve.ex_years[0] / 4 if curve.ex_years.size else np.inf
        return cls(
            SPOT_BUMP * pure_spot(curve) * min(vol * years**0.5, 1.0),
            VOL_BUMP * vol,
            min(TIME_BUMP * years, before_dividend),
        )


def black_vanilla_greeks(
    market: Market, contracts: Contracts, marks: Marks, price: Floats
) -> Floats:
    """A row for each of `Greeks`: Black's own, and the chain rule through the forward and vol."""
    curve, strike, years = market.curve, contracts.strike, contracts.years
    forward, discount = marks.forward, marks.discount
    delta, gamma, vega, theta, vanna, volga = discount * black_greeks(
        forward, strike, years, marks.vol, contracts.is_call
    )
    growth = curve.growth(years)
    paid = np.cumsum(np.append(0.0, curve.ex_years * curve.cash / curve.growth(curve.ex_years)))
    per_rate = years * forward + growth * paid[np.searchsorted(curve.ex_years, years, "right")]
    rate, carry = curve.rates.zero_rates[0], curve.carry.zero_rates[0]
    slope, bend = _vol_slopes(market, contracts, marks) if market.stickiness != 1 else (0.0, 0.0)
    return np.array(
        Greeks(
            delta=growth * (delta + vega * slope),
            gamma=growth**2 * (gamma + (2 * vanna + volga * slope) * slope + vega * bend),
            vega=vega,
            theta=theta + rate * price - delta * (rate - carry) * growth * curve.spot,
            rho=delta * per_rate - years * price,
            vanna=growth * (vanna + volga * slope),
            volga=volga,
            dividend_risk=-delta * per_rate,
            cash_dividend_risk=delta * (forward - growth * curve.spot) * curve.has_cash_dividends,
        )
    )


def _vol_slopes(market: Market, contracts: Contracts, marks: Marks) -> tuple[Floats, Floats]:
    """The first two slopes of each contract's vol in its forward, under the smile dynamics."""
    years = contracts.years
    step = SMILE_STEP * np.minimum(marks.pure_vol * np.sqrt(years), 1.0)
    source, power = market.source_strike(contracts.strike, years), market.stickiness - 1
    down, up = (market.surface.vol(source * (1 + side * step) ** power, years) for side in (-1, 1))
    step *= marks.forward
    return (up - down) / (2 * step), (up - 2 * marks.vol + down) / step**2


def bumped_greeks(
    market: Market, price: Floats, reprice: Callable[[Market], Floats], sizes: Sizes
) -> Floats:
    """A row for each of `Greeks`, by differences of second order or better.

    Vols are only ever raised. Lowering them could take a forward variance below zero.
    """
    ds, dv, dt = sizes

    def moved(spot: float = 0.0, **amounts: float) -> Floats:
        return reprice(market.bumped(spot, **amounts)) - price

    def slope(name: str, size: float) -> Floats:
        return (moved(**{name: size}) - moved(**{name: -size})) / (2 * size)

    up, down = moved(ds), moved(-ds)
    delta = (up - down) / (2 * ds)
    once, twice, thrice = (moved(vol=n * dv) for n in (1, 2, 3))
    near, far = ((moved(ds, vol=n * dv) - moved(-ds, vol=n * dv)) / (2 * ds) for n in (1, 2))
    has_cash = market.curve.has_cash_dividends
    return np.array(
        Greeks(
            delta=delta,
            gamma=(up + down) / ds**2,
            vega=(18 * once - 9 * twice + 2 * thrice) / (6 * dv),
            theta=(4 * moved(elapsed=dt) - moved(elapsed=2 * dt)) / (2 * dt),
            rho=slope("rate", RATE_BUMP),
            vanna=(4 * near - far - 3 * delta) / (2 * dv),
            volga=(4 * twice - 5 * once - thrice) / dv**2,
            dividend_risk=slope("carry", RATE_BUMP),
            cash_dividend_risk=slope("cash", CASH_BUMP) if has_cash else np.zeros_like(price),
        )
    )
