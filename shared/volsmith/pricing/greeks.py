"""The Greeks, and their closed form for a European vanilla."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from volsmith.arrays import Floats
from volsmith.kernels.black import black_greeks
from volsmith.market.forward_curve import ForwardCurve
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.moves import Market, Marks, drift

Value = TypeVar("Value")

# A vol or a curve is smooth to rounding, so its slopes can take a small step.
FINE_STEP = 1e-3


class Greeks(NamedTuple, Generic[Value]):
    """Slopes of the present value per share: per unit of spot, per 1.00 of vol or rate, per year.

    `vega` is for a parallel shift of the vols. `rho` holds the spot and each contract's vol, and
    `theta` its zero rate and carry as well. `dividend_risk` is per 1.00 of continuous yield, and
    `cash_dividend_risk` per rise of 100% in every cash dividend.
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
    per_rate, per_year = _forward_slopes(curve, years, forward, growth)
    slope, bend = _vol_slopes(market, contracts, marks) if market.stickiness != 1 else (0.0, 0.0)
    return np.array(
        Greeks(
            delta=growth * (delta + vega * slope),
            gamma=growth**2 * (gamma + (2 * vanna + volga * slope) * slope + vega * bend),
            vega=vega,
            theta=theta + delta * per_year - price * np.log(discount) / years,
            rho=delta * per_rate - years * price,
            vanna=growth * (vanna + volga * slope),
            volga=volga,
            dividend_risk=-delta * per_rate,
            cash_dividend_risk=delta * (forward - growth * curve.spot) * curve.has_cash_dividends
            + 0.0,
        )
    )


def _forward_slopes(
    curve: ForwardCurve, years: Floats, forward: Floats, growth: Floats
) -> tuple[Floats, Floats]:
    """The forward's slopes in the rate and in passing time, as `Bump` moves them."""
    per_rate, per_year = years * forward, -forward * drift(curve, years) / years
    if not curve.has_cash_dividends:
        return per_rate, per_year
    ex_years, count = curve.ex_years, np.searchsorted(curve.ex_years, years, "right")
    present = curve.cash / curve.growth(ex_years)

    def paid(weights: Floats) -> Floats:
        return np.asarray(growth * np.cumsum(np.append(0.0, present * weights))[count])

    so_far = drift(curve, ex_years)
    rate = (so_far - drift(curve, ex_years * (1 - FINE_STEP))) / (ex_years * FINE_STEP)
    return per_rate + paid(ex_years), per_year + paid(rate * ex_years - so_far) / years - paid(rate)


def _vol_slopes(market: Market, contracts: Contracts, marks: Marks) -> tuple[Floats, Floats]:
    """The first two slopes of each contract's vol in its forward, under the smile dynamics."""
    years = contracts.years
    step = FINE_STEP * np.minimum(marks.pure_vol * np.sqrt(years), 1.0)
    source, power = market.source_strike(contracts.strike, years), market.stickiness - 1
    down, up = (market.surface.vol(source * (1 + side * step) ** power, years) for side in (-1, 1))
    step *= marks.forward
    return (up - down) / (2 * step), (up - 2 * marks.vol + down) / step**2
