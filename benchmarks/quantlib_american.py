"""American options in QuantLib, as a peer to race and as an independent check."""

import math
from collections.abc import Sequence
from typing import Any

import QuantLib

TODAY = QuantLib.Date(2, 1, 2025)
_DAYS = QuantLib.Actual365Fixed()
_CASH_MODELS = {
    "spot": QuantLib.FdBlackScholesVanillaEngine.Spot,
    "partial-hybrid": QuantLib.FdBlackScholesVanillaEngine.Escrowed,
}

# A flat rate, or pairs of days and zero rates.
Rate = float | Sequence[tuple[int, float]]


def process(spot: float, vol: float, rate: Rate, carry: Rate) -> Any:
    QuantLib.Settings.instance().evaluationDate = TODAY
    flat_vol = QuantLib.BlackConstantVol(TODAY, QuantLib.NullCalendar(), vol, _DAYS)
    return QuantLib.BlackScholesMertonProcess(
        QuantLib.QuoteHandle(QuantLib.SimpleQuote(spot)),
        _curve(carry),
        _curve(rate),
        QuantLib.BlackVolTermStructureHandle(flat_vol),
    )


def integral_engine(market: Any, scheme: str) -> Any:
    """`scheme` is "fast", "accurate" or "highPrecision"."""
    engine = QuantLib.QdFpAmericanEngine
    return engine(market, getattr(engine, f"{scheme}Scheme")())


def grid_engine(
    market: Any, dividends: Sequence[tuple[int, float]], model: str, steps: int, nodes: int
) -> Any:
    """`dividends` are pairs of days and cash."""
    schedule = QuantLib.DividendVector(
        [TODAY + day for day, _ in dividends], [cash for _, cash in dividends]
    )
    scheme, no_local_vol = QuantLib.FdmSchemeDesc.Douglas(), (False, -QuantLib.nullDouble())
    return QuantLib.FdBlackScholesVanillaEngine(
        market, schedule, steps, nodes, 0, scheme, *no_local_vol, _CASH_MODELS[model]
    )


def option(strike: float, days: int, is_call: bool, engine: Any) -> Any:
    side = QuantLib.Option.Call if is_call else QuantLib.Option.Put
    contract = QuantLib.VanillaOption(
        QuantLib.PlainVanillaPayoff(side, strike), QuantLib.AmericanExercise(TODAY, TODAY + days)
    )
    contract.setPricingEngine(engine)
    return contract


def converged_price(
    market: Any,
    strike: float,
    days: int,
    is_call: bool,
    dividends: Sequence[tuple[int, float]] = (),
    model: str = "spot",
    size: int = 800,
) -> float:
    """Finite differences with the first-order error in the time step extrapolated away."""
    coarse, fine = (
        option(strike, days, is_call, grid_engine(market, dividends, model, steps, size)).NPV()
        for steps in (size, 2 * size)
    )
    return float(2 * fine - coarse)


def _curve(rate: Rate) -> Any:
    if isinstance(rate, float | int):
        return QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(TODAY, rate, _DAYS))
    dates = [TODAY, *(TODAY + day for day, _ in rate)]
    discounts = [1.0, *(math.exp(-zero * day / 365) for day, zero in rate)]
    return QuantLib.YieldTermStructureHandle(QuantLib.DiscountCurve(dates, discounts, _DAYS))
