"""A forward curve through given forwards: borrow, blended dividends and what lies beyond."""

from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.forwards.settings import DividendSettings
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve

MAX_ITERATIONS = 200
TOLERANCE = 1e-13
WEEK = 7 / 365
# With no schedule to go by, the carry of a shorter chain than this is not annualized in full.
LEAST_SAMPLE_YEARS = 0.25
# Found dividends are taken as quarterly, unless that makes a yield above this.
GREATEST_QUARTERLY_YIELD = 0.08
# No borrow beyond this is taken to last past the last expiry.
GREATEST_BORROW = 2.0
# No projected dividend takes more than this share of the stock.
GREATEST_SHARE = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Payments:
    """Dividends as the curve needs them. A projected one past the last expiry is a yield."""

    years: Floats
    amount: Floats
    is_declared: Bools
    is_projected: Bools


def bootstrap_carry(
    spot: float,
    rates: RateCurve,
    years: Floats,
    forwards: Floats,
    ex_years: Floats,
    cash: Floats,
    proportional: Floats,
) -> Floats:
    """The integral of the carry to each of `years` that gives its forward (Fomytskyi, 4.3).

    The carry is constant between them. All are solved together, by a fixed point whose error
    shrinks each time by the dividends' share of the spot.
    """
    paid = np.searchsorted(ex_years, years, side="right")
    retained = np.concatenate(([1.0], np.cumprod(1 - proportional)))
    prepaid = forwards * rates.discount(years) / retained[paid]
    integral = np.log(spot / prepaid)
    present = (cash * rates.discount(ex_years) / retained[1:])[: paid[-1]]
    nodes = np.concatenate(([0.0], years))
    for _ in range(MAX_ITERATIONS if present.any() else 0):
        grown = np.exp(np.interp(ex_years[: paid[-1]], nodes, np.concatenate(([0.0], integral))))
        taken = np.concatenate(([0.0], np.cumsum(present * grown)))[paid]
        previous, integral = integral, np.log(spot / (prepaid + taken * np.exp(-integral)))
        if np.abs(integral - previous).max() < TOLERANCE:
            break
    return np.asarray(integral)


def unblended_curve(
    spot: float,
    rates: RateCurve,
    years: Floats,
    forwards: Floats,
    payments: Payments,
    is_scheduled: bool,
    settings: DividendSettings,
) -> ForwardCurve:
    """The curve whose carry, up to the last of `years`, is the borrow alone.

    Past that it follows Bloomberg's section 5.3: the yield of the last year or more goes on.
    """
    last = years[-1]
    is_yield = payments.is_projected & (payments.years > last)
    share = np.where(is_yield, np.minimum(payments.amount / forwards[-1], GREATEST_SHARE), 0.0)
    cash = np.where(is_yield, 0.0, payments.amount)
    integral = bootstrap_carry(spot, rates, years, forwards, payments.years, cash, share)

    earlier = np.flatnonzero(years <= last - 1)
    start, before = (years[earlier[-1]], integral[earlier[-1]]) if len(earlier) else (0.0, 0.0)
    borrow = (integral[-1] - before) / max(last - start, 1 if is_scheduled else LEAST_SAMPLE_YEARS)
    borrow = np.clip(borrow, -GREATEST_BORROW, GREATEST_BORROW)
    nodes, integrals = [last + 1], [integral[-1] + borrow]
    if payments.years.size and payments.years[-1] > last + 1:
        # The schedule's last year goes on as a yield.
        end = payments.years[-1]
        final_year = share[payments.years > end - 1 + 2 * WEEK].sum()
        nodes = [end, end + 1]
        integrals = [integral[-1] + borrow * (end - last)]
        integrals.append(integrals[0] + borrow + final_year)
    elif not is_scheduled:
        found = cash[payments.years > start].sum() / spot
        is_quarterly = found / max(last - start, LEAST_SAMPLE_YEARS) < GREATEST_QUARTERLY_YIELD
        integrals[0] += found / max(last - start, LEAST_SAMPLE_YEARS if is_quarterly else 1)
    times = np.concatenate((years, nodes))
    carry = RateCurve(times, np.concatenate((integral, integrals)) / times)
    return ForwardCurve(spot, rates, carry, payments.years, cash, share, settings.model)


def cash_amounts(curve: ForwardCurve) -> Floats:
    """Each dividend's expected size in cash, whichever way it is paid."""
    if not curve.ex_years.size:
        return curve.cash
    share = curve.proportional
    return curve.cash + (curve.forward(curve.ex_years) + curve.cash) * share / (1 - share)


def blended_curve(
    curve: ForwardCurve, is_declared: Bools, is_index: bool, settings: DividendSettings
) -> ForwardCurve:
    """Bloomberg's section 7: later dividends turn from cash into stock, and then into a yield.

    Forwards stay as they were at the carry's nodes, which include the expiries. An index's
    dividends all become yield, and weekly nodes keep their seasons (section 5.2).
    """
    t = curve.ex_years
    if not t.size:
        return curve
    bands = [t <= settings.cash_years, t <= settings.part_cash_years, t <= settings.discrete_years]
    as_cash = np.select(bands, [1.0, 0.5, 0.0], 0.0)
    as_stock = np.select(bands, [0.0, 0.5, 0.5], 0.0)
    is_cash = is_declared | (not settings.blend)
    as_cash, as_stock = np.where(is_cash, 1.0, as_cash), np.where(is_cash, 0.0, as_stock)
    nodes = curve.carry.years
    if is_index:
        as_cash = as_stock = np.zeros(len(t))
        extra = np.arange(1, t[-1] / WEEK + 1) * WEEK
    elif (as_cash == 1).all() and not curve.proportional.any():
        return curve
    else:
        extra = np.append(np.arange(1.0, t[-1]), settings.part_cash_years)
        extra = extra[extra > curve.carry.years[-3:][0]]
    apart = np.abs(extra[:, None] - nodes).min(axis=1, initial=1.0) > WEEK / 7
    nodes = np.union1d(nodes, extra[apart & (extra < nodes[-1] - 0.5)])
    amounts = cash_amounts(curve)
    discrete = as_cash + as_stock > 0
    cash = (as_cash * amounts)[discrete]
    share = (as_stock * amounts / (curve.forward(t) + amounts))[discrete]
    forwards = curve.forward(nodes)
    integral = bootstrap_carry(curve.spot, curve.rates, nodes, forwards, t[discrete], cash, share)
    carry = RateCurve(nodes, integral / nodes)
    return replace(curve, carry=carry, ex_years=t[discrete], cash=cash, proportional=share)
