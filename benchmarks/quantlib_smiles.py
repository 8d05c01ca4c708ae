"""QuantLib's SVI and SABR fits of the slices that Volsmith's models are given."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import QuantLib as ql  # noqa: N813

from volsmith.arrays import Floats
from volsmith.forwards.american import price_from_pure_vol
from volsmith.market.vols import MarketVols, SliceVols

# Pure-stock vol against log-moneyness.
VolCurve = Callable[[Floats], Floats]
LEAST_QUOTES = 6


@dataclass(frozen=True)
class PeerFit:
    """`curves` are by slice index. A slice that QuantLib could not fit has none."""

    curves: dict[int, VolCurve]
    seconds: float


def fit_slices(
    vols: MarketVols, model: Literal["svi", "sabr"], every: int = 1, beta: float = 1.0
) -> PeerFit:
    """Fits every `every`th slice, vega-weighted and with QuantLib's default optimizer."""
    curves, seconds = {}, 0.0
    for index, quotes in list(enumerate(vols.slices))[::every]:
        if len(quotes) < LEAST_QUOTES:
            continue
        start = time.process_time()
        try:
            curves[index] = _svi(quotes) if model == "svi" else _sabr(quotes, beta)
        except RuntimeError:
            continue
        seconds += time.process_time() - start
    return PeerFit(curves, seconds)


def inside_share(vols: MarketVols, curves: dict[int, VolCurve]) -> float:
    """The inside share, over the expiries that have a curve."""
    chain, k = vols.chain, vols.quotes.log_moneyness
    scored = chain.is_standard & (chain.bid > 0) & (chain.bid < chain.ask)
    scored &= (chain.years >= 1 / 365) & (chain.is_call == (k >= 0))
    inside = total = 0
    for index, curve in curves.items():
        rows = np.flatnonzero(scored & (chain.years == vols.slices[index].years))
        terms = chain.strike[rows], chain.years[rows], curve(k[rows])
        price = price_from_pure_vol(
            vols.curve, *terms, chain.is_call[rows], chain.is_american[rows]
        )
        inside += np.count_nonzero((price >= chain.bid[rows]) & (price <= chain.ask[rows]))
        total += len(rows)
    return inside / total


def _pointwise(vol_at_strike: Callable[[float], float]) -> VolCurve:
    vol_at_strike(1.0)  # QuantLib calibrates when first asked.
    return lambda k: np.array([vol_at_strike(strike) for strike in np.exp(k).tolist()])


def _svi(quotes: SliceVols) -> VolCurve:
    # QuantLib counts whole days, so the vols are scaled to keep each total variance.
    days = max(round(365 * quotes.years), 1)
    scale = np.sqrt(quotes.years * 365 / days)
    vols = scale * quotes.vol
    atm = float(np.interp(0, quotes.log_moneyness, vols))
    deviation = atm * np.sqrt(days / 365)
    start = deviation**2 / 2, deviation / 2, deviation, -0.5, 0.0
    expiry = ql.Settings.instance().evaluationDate + days
    strikes = np.exp(quotes.log_moneyness).tolist()
    section = ql.SviInterpolatedSmileSection(
        expiry, 1.0, strikes, False, atm, vols.tolist(), *start, *[False] * 5, True
    )
    return _pointwise(lambda strike: section.volatility(strike) / scale)


def _sabr(quotes: SliceVols, beta: float) -> VolCurve:
    atm = float(np.interp(0, quotes.log_moneyness, quotes.vol))
    start = atm, beta, 0.6 / np.sqrt(quotes.years), -0.4
    arrays = ql.Array(np.exp(quotes.log_moneyness).tolist()), ql.Array(quotes.vol.tolist())
    smile = ql.SABRInterpolation(*arrays, quotes.years, 1.0, *start, betaIsFixed=True)
    return _pointwise(lambda strike: smile(strike, True))
