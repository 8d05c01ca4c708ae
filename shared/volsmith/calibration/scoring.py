"""Prices every quote from a fitted surface, and sums up the misfit by expiry."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Bools, Codes, Floats, Ints
from volsmith.calibration.diagnostics import Diagnostics, ExpiryDiagnostics, QuoteDiagnostics
from volsmith.forwards.american import price_from_pure_vol
from volsmith.market.time import INSTANT, ONE_DAY, years_until
from volsmith.market.vols import MarketVols, QuoteStatus
from volsmith.surface.vol_surface import VolSurface

# An exercised option's model price can equal its bid, give or take a rounding.
ROUNDING = 1e-9


class Listed(NamedTuple):
    """An expiry, and why it has no fit of its own, if it has none."""

    settlement: datetime
    years: float
    roots: str
    reason: str


class Score(NamedTuple):
    quotes: QuoteDiagnostics
    expiries: tuple[ExpiryDiagnostics, ...]
    in_the_money_scored: int
    in_the_money_inside: int


def market_quotes(vols: MarketVols, status: Codes, surface: VolSurface) -> QuoteDiagnostics:
    """The market's side of each quote, with the model's still blank."""
    chain, quotes = vols.chain, vols.quotes
    bid_vol, ask_vol, vol, error = quotes.bid_vol, quotes.ask_vol, quotes.vol, quotes.error
    if surface.curve.has_cash_dividends:
        years = np.maximum(chain.years, 1e-12)
        pure = surface.pure_terms(chain.strike, years)
        bid_vol, ask_vol, vol = (
            surface.to_black_vol(pure, years, column) for column in (bid_vol, ask_vol, vol)
        )
        error = error * np.divide(vol, quotes.vol, out=np.ones_like(vol), where=quotes.vol > 0)
    blank, unset = np.full(len(chain), np.nan), np.zeros(len(chain), np.bool_)
    return QuoteDiagnostics(
        settlement=chain.settlement,
        strike=chain.strike,
        is_call=chain.is_call,
        is_american=chain.is_american,
        bid=chain.bid,
        ask=chain.ask,
        price=quotes.price,
        status=status,
        bid_vol=bid_vol,
        ask_vol=ask_vol,
        vol=vol,
        vol_error=error,
        model_vol=blank,
        model_price=blank,
        scored=unset,
        inside=unset,
    )


def score(quotes: QuoteDiagnostics, surface: VolSurface, listed: Sequence[Listed]) -> Score:
    years = years_until(surface.as_of, quotes.settlement)
    live = (years > 0) & (quotes.status != QuoteStatus.NON_STANDARD)
    model_vol, model_price = np.full((2, len(years)), np.nan)
    out_of_the_money = np.zeros_like(live)
    strike, t, is_call = quotes.strike[live], years[live], quotes.is_call[live]
    pure = surface.pure_terms(strike, t)
    pure_vol = surface.pure_vol(pure.log_moneyness, t)
    model_vol[live] = surface.to_black_vol(pure, t, pure_vol)
    model_price[live] = price_from_pure_vol(
        surface.curve, strike, t, pure_vol, is_call, quotes.is_american[live]
    )
    out_of_the_money[live] = (pure.log_moneyness >= 0) == is_call
    counts = live & (quotes.bid > 0) & (quotes.bid < quotes.ask) & (years >= ONE_DAY)
    inside = (model_price >= quotes.bid - ROUNDING) & (model_price <= quotes.ask + ROUNDING)
    quotes = replace(
        quotes,
        model_vol=model_vol,
        model_price=model_price,
        scored=counts & out_of_the_money,
        inside=inside,
    )
    deep = counts & ~out_of_the_money
    expiries = _by_expiry(quotes, years, surface, listed)
    return Score(quotes, expiries, int(deep.sum()), int((deep & inside).sum()))


def _by_expiry(
    quotes: QuoteDiagnostics, quote_years: Floats, surface: VolSurface, listed: Sequence[Listed]
) -> tuple[ExpiryDiagnostics, ...]:
    years = np.array([expiry.years for expiry in listed])
    # Rows of one expiry mostly come together, so it is enough to look up the first of each run.
    starts = np.flatnonzero(np.diff(quote_years, prepend=np.nan))
    position = np.minimum(np.searchsorted(years, quote_years[starts]), len(years) - 1)
    is_listed = years[position] == quote_years[starts]

    def total(values: Floats | Bools) -> Floats:
        sums = np.add.reduceat(values, starts, dtype=np.float64)
        return np.bincount(position, sums * is_listed, len(years)).astype(np.float64)

    def count(chosen: Bools) -> Ints:
        return total(chosen).astype(np.int64)

    used = (quotes.status == QuoteStatus.USED) & (quotes.vol_error > 0)
    misfit = np.where(used, quotes.model_vol - quotes.vol, 0.0)
    weight = used / np.where(used, quotes.vol_error, 1.0) ** 2
    with np.errstate(invalid="ignore"):
        chi_square = total(weight * misfit**2) / total(used)
        average_error = total(weight * np.abs(misfit)) / total(weight)
    atm = surface.variance.jet(np.zeros_like(years), years).smile
    forward = surface.curve.forward(years)
    columns: dict[str, Floats | Ints] = {
        "forward": forward,
        "discount": surface.curve.discount(years),
        "atm_vol": surface.vol(forward, years),
        "skew": atm.slope / np.sqrt(atm.variance),
        "curvature": atm.curvature,
        "quotes": count(quote_years > 0),
        "used": count(used),
        "scored": count(quotes.scored),
        "inside": count(quotes.scored & quotes.inside),
        "chi_square": chi_square,
        "average_error": average_error,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return tuple(
        ExpiryDiagnostics(**expiry._asdict(), **dict(zip(columns, row, strict=True)))
        for expiry, row in zip(listed, rows, strict=True)
    )


def rescored(diagnostics: Diagnostics, surface: VolSurface) -> Diagnostics:
    """The diagnostics of another surface on the same quotes, which may have been left out."""
    listed = [Listed(e.settlement, e.years, e.roots, e.reason) for e in diagnostics.expiries]
    scored = replace(
        diagnostics, **score(diagnostics.quotes or no_quotes(), surface, listed)._asdict()
    )
    return scored if diagnostics.quotes else replace(scored, quotes=None)


def no_quotes() -> QuoteDiagnostics:
    flag, number = np.empty(0, np.bool_), np.empty(0)
    return QuoteDiagnostics(
        np.empty(0, INSTANT), number, flag, flag, number, number, number, np.empty(0, np.uint8),
        number, number, number, number, number, number, flag, flag,
    )  # fmt: skip
