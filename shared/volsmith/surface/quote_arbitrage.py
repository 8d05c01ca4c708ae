"""Static arbitrage among the quotes themselves, at their mids."""

import numpy as np

from volsmith.market.vols import MarketVols, SliceVols
from volsmith.surface.arbitrage_report import ArbitrageReport, Violation
from volsmith.surface.price_strip import PRICE_NOISE, PriceStrip, runs


def quote_arbitrage(vols: MarketVols) -> ArbitrageReport:
    """Checks neighbouring strikes and expiries, after any early-exercise premium is taken out."""
    strips = [_strip(vols, piece) for piece in vols.slices if len(piece)]
    found: list[Violation] = []
    for index, strip in enumerate(strips):
        found += _across_strikes(strip)
        if index:
            found += _across_time(strips[index - 1], strip)
    return ArbitrageReport(certified=False, violations=tuple(found))


def _strip(vols: MarketVols, piece: SliceVols) -> PriceStrip:
    half_spread = np.where(piece.ask_vol < np.inf, (piece.ask_vol - piece.bid_vol) / 2, piece.error)
    return PriceStrip.of(vols.curve, piece.years, piece.log_moneyness, piece.vol, half_spread)


def _across_strikes(strip: PriceStrip) -> list[Violation]:
    concave, wrong_way = strip.faults()
    return [strip.butterfly(*run) for run in runs(concave, widen=1)] + [
        strip.call_spread(first, last + 1) for first, last in runs(wrong_way)
    ]


def _across_time(early: PriceStrip, late: PriceStrip) -> list[Violation]:
    """Sells an early call against the two later ones around it, which must be worth more."""
    x = early.moneyness
    ceiling = np.interp(x, late.moneyness, late.prices(is_call=True), left=np.inf, right=np.inf)
    gain, cost = early.prices(is_call=True) - ceiling, np.interp(x, late.moneyness, late.cost)
    dated = PriceStrip(late.years, x, early.strike, early.value, early.cost, late.scale)
    return [dated.calendar(gain, cost + early.cost, *run) for run in runs(gain > PRICE_NOISE)]
