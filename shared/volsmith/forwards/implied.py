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
from volsmith.settings import Overrides

__all__ = ["SETTINGS", "imply_forwards"]


def imply_forwards(
    quotes: Quotes, overrides: Overrides | None = None, state: ForwardState | None = None
) -> ImpliedForwards:
    """Forwards, rates, dividends and borrow. `state` is an earlier result's, to smooth with."""
    chain, settings = quotes.chain, Settings.of(overrides)
    if not isinstance(state, ForwardState | None):
        raise InputError("state must be the .state of an earlier result.", "state")
    if state is not None and state.underlying != chain.underlying:
        raise InputError(
            f"The state is {state.underlying}'s, and the quotes are on {chain.underlying}.", "state"
        )
    attributor = Attributor(quotes, settings)
    is_late = state is not None and chain.as_of < state.as_of
    raw = measure(quotes, attributor, state.dividends if state and not is_late else ())
    discounting, measured = raw.discounting, raw.measured
    fitted = attributor.attribute(measured, discounting, raw.found)

    unit: DividendUnit = "cash" if chain.kind == "equity" else "yield"
    spot = fitted.curve.spot
    now = kalman.Snapshot(
        chain, quotes.settlements, quotes.years, spot, unit, measured, discounting, fitted.dividends
    )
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
    error = np.hypot(fitted.forward_error, raw.model_error)
    relative_error = np.hypot(
        np.fmax(own.spread_error, error) / forward, discounting.error / discounting.discount
    )
    rate, raw_rate = (each.rates.zero_rate(years) for each in (discounting, raw.discounting))
    columns = {
        "years": years,
        "pairs": raw.pairs,
        "forward": forward,
        "forward_error": error,
        "raw_forward": own.forward,
        "forward_bid": own.bid,
        "forward_ask": own.ask,
        "discount": discounting.discount,
        "discount_error": discounting.error,
        "dividend": now.dividend(forward, rate),
        "raw_dividend": now.dividend(own.forward, raw_rate),
        "dividend_bid": now.dividend(own.ask, np.minimum(rate, raw_rate)),
        "dividend_ask": now.dividend(own.bid, np.maximum(rate, raw_rate)),
        "borrow": fitted.unblended.carry.zero_rate(years),
        "borrow_error": relative_error / years,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    sources = explanations.sources(own.known, raw.from_smile, is_known, fitted.is_overruled)
    return tuple(
        ExpiryForward(settlement, source=source, reason=why, **dict(zip(columns, row, strict=True)))
        for settlement, (source, why), row in zip(now.settlements, sources, rows, strict=True)
    )
