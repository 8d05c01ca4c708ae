"""The second stage: a forward curve from screened quotes."""

from dataclasses import replace

import numpy as np

from volsmith.arrays import Bools
from volsmith.errors import InputError
from volsmith.forwards import explanations, kalman
from volsmith.forwards.attribution import Attribution, Attributor
from volsmith.forwards.discounting import Discounting
from volsmith.forwards.measurement import Measurement, measure
from volsmith.forwards.quotes import Quotes
from volsmith.forwards.results import DividendUnit, ExpiryForward, ForwardState, ImpliedForwards
from volsmith.forwards.settings import SETTINGS, Settings
from volsmith.market.time import to_datetime
from volsmith.settings import Overrides

__all__ = ["SETTINGS", "imply_forwards"]


def imply_forwards(
    quotes: Quotes, overrides: Overrides | None = None, state: ForwardState | None = None
) -> ImpliedForwards:
    """Forwards, rates, dividends and borrow. `state` is an earlier result's, to smooth with."""
    chain, settings = quotes.chain, Settings.of(overrides)
    if state is not None and state.underlying != chain.underlying:
        raise InputError(
            f"The state is {state.underlying}'s, and the quotes are on {chain.underlying}.", "state"
        )
    attributor = Attributor(quotes, settings)
    raw = measure(quotes, attributor)
    discounting, measured = raw.discounting, raw.measured
    fitted = attributor.attribute(measured, discounting, raw.found)

    unit: DividendUnit = "cash" if chain.kind == "equity" else "yield"
    settlements = [to_datetime(instant) for instant in quotes.settlements]
    spot = fitted.curve.spot
    now = kalman.Snapshot(
        chain, settlements, quotes.years, spot, unit, measured, discounting, fitted.dividends
    )
    is_late = state is not None and chain.as_of < state.as_of
    after = ForwardState(chain.underlying, chain.as_of, unit)
    if chain.kind != "futures":  # Futures have no dividends to hold steady.
        before = state if state and not is_late and state.dividend_unit == unit else None
        filtered = kalman.filter_dividends(now, before, settings.smoothing)
        after = filtered.state
        if before or settings.smoothing.floor_at_zero:
            discounting, measured = filtered.discounting, filtered.measured
            smoothed = attributor.attribute(measured, discounting, raw.found, spot)
            fitted = replace(smoothed, is_spot_stated=fitted.is_spot_stated)

    expiries = _expiries(quotes, now, raw, fitted, discounting, measured.known)
    result = ImpliedForwards(
        underlying=chain.underlying,
        as_of=chain.as_of,
        method=settings.forwards.method,
        curve=fitted.curve,
        stated_spot=chain.spot,
        spot_source="stated" if fitted.is_spot_stated else "implied",
        rate_source=discounting.source,
        dividend_unit=unit,
        expiries=expiries,
        dividends=fitted.dividends,
        state=state if state and chain.as_of <= state.as_of else after,
    )
    return replace(
        result,
        assumptions=explanations.assumptions(result, chain, attributor.expected),
        warnings=explanations.warnings(result, chain, raw.is_settled, is_late),
    )


def _expiries(
    quotes: Quotes,
    now: kalman.Snapshot,
    raw: Measurement,
    fitted: Attribution,
    discounting: Discounting,
    is_known: Bools,
) -> tuple[ExpiryForward, ...]:
    years, own = quotes.years, raw.measured
    forward = fitted.curve.forward(years)
    dividend, raw_dividend, dividend_bid, dividend_ask = now.dividend(
        np.stack((forward, own.forward, own.ask, own.bid)), discounting.rates.zero_rate(years)
    )
    columns = {
        "years": years,
        "pairs": raw.pairs,
        "forward": forward,
        "forward_error": fitted.forward_error,
        "raw_forward": own.forward,
        "forward_bid": own.bid,
        "forward_ask": own.ask,
        "discount": discounting.discount,
        "discount_error": discounting.error,
        "dividend": dividend,
        "raw_dividend": raw_dividend,
        "dividend_bid": dividend_bid,
        "dividend_ask": dividend_ask,
        "borrow": fitted.unblended.carry.zero_rate(years),
        "borrow_error": np.hypot(
            np.fmax(own.spread_error, fitted.forward_error) / forward,
            discounting.error / discounting.discount,
        )
        / years,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    sources = explanations.sources(own.known, raw.from_smile, is_known, fitted.is_overruled)
    return tuple(
        ExpiryForward(settlement, source=source, reason=why, **dict(zip(columns, row, strict=True)))
        for settlement, (source, why), row in zip(now.settlements, sources, rows, strict=True)
    )
