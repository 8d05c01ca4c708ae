"""QuantLib's SVI and SABR fits of the slices that Volsmith's models are given."""

import multiprocessing
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import QuantLib as ql

from volsmith.arrays import Floats
from volsmith.forwards.american import price_from_pure_vol
from volsmith.market.vols import MarketVols, SliceVols

# Pure-stock vol against log-moneyness.
VolCurve = Callable[[Floats], Floats]
Parameters = tuple[float, ...]
LEAST_QUOTES = 6
# QuantLib's SVI can take minutes over one slice. Such slices are left out, which flatters it.
MOST_SECONDS = 4.0


@dataclass(frozen=True)
class PeerFit:
    """`curves` are by slice index. A slice that QuantLib could not fit in time has none."""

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
        fit = partial(_svi, quotes) if model == "svi" else partial(_sabr, quotes, beta)
        if (result := _with_time_limit(fit)) is not None:
            curves[index] = partial(
                _svi_vols if model == "svi" else _sabr_vols, quotes.years, result[0]
            )
            seconds += result[1]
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


def _with_time_limit(fit: Callable[[], Parameters]) -> tuple[Parameters, float] | None:
    """The parameters and their processor time, from a child process that can be cut short."""

    def work() -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
        start = time.process_time()
        with suppress(RuntimeError):
            sender.send((fit(), time.process_time() - start))

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=work)
    child.start()
    child.join()
    return receiver.recv() if receiver.poll() else None


def _svi(quotes: SliceVols) -> Parameters:
    # QuantLib counts whole days, so the vols are scaled to keep each total variance.
    days = max(round(365 * quotes.years), 1)
    vols = quotes.vol * np.sqrt(quotes.years * 365 / days)
    atm = float(np.interp(0, quotes.log_moneyness, vols))
    deviation = atm * np.sqrt(days / 365)
    start = deviation**2 / 2, deviation / 2, deviation, -0.5, 0.0
    expiry = ql.Settings.instance().evaluationDate + days
    strikes = np.exp(quotes.log_moneyness).tolist()
    section = ql.SviInterpolatedSmileSection(
        expiry, 1.0, strikes, False, atm, vols.tolist(), *start, *[False] * 5, True
    )
    return section.a(), section.b(), section.sigma(), section.rho(), section.m()


def _svi_vols(years: float, parameters: Parameters, k: Floats) -> Floats:
    a, b, sigma, rho, m = parameters
    return np.sqrt(np.maximum(a + b * (rho * (k - m) + np.hypot(k - m, sigma)), 0) / years)


def _sabr(quotes: SliceVols, beta: float) -> Parameters:
    atm = float(np.interp(0, quotes.log_moneyness, quotes.vol))
    start = atm, beta, 0.6 / np.sqrt(quotes.years), -0.4
    arrays = ql.Array(np.exp(quotes.log_moneyness).tolist()), ql.Array(quotes.vol.tolist())
    smile = ql.SABRInterpolation(*arrays, quotes.years, 1.0, *start, betaIsFixed=True)
    return smile.alpha(), smile.beta(), smile.nu(), smile.rho()


def _sabr_vols(years: float, parameters: Parameters, k: Floats) -> Floats:
    return np.array([ql.sabrVolatility(x, 1.0, years, *parameters) for x in np.exp(k).tolist()])
