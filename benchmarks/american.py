"""American prices against QuantLib's, and the error of each accuracy preset.

Errors are the largest over a chain, on a spot of 100. QuantLib's options are built before the clock
starts, while Volsmith's time is that of the whole public call.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, Final

import numpy as np

from benchmarks import quantlib_american as quantlib
from benchmarks.harness import Figure, Race, best_seconds
from volsmith.api.american import american_price
from volsmith.arrays import Floats
from volsmith.forwards.american_book import Accuracy
from volsmith.market.rates import RateCurve

SPOT, RATE, CARRY = 100.0, 0.05, 0.02
DIVIDENDS = [(35 + 91 * quarter, 0.6) for quarter in range(4)]
DAYS = [7, 30, 91, 182, 365, 730]
DIVIDEND_ERROR = 2e-3
# The model that QuantLib prices fastest, and Volsmith slowest.
MODEL: Final = "spot"
PRESETS: tuple[Accuracy, ...] = ("fast", "standard")
# QuantLib's time steps and nodes, from the cheapest up.
GRIDS = [(100, 100), (200, 200), (300, 300), (400, 400), (600, 400), (900, 400), (1400, 400)]


def run() -> Iterator[Race | Figure]:
    yield _without_dividends()
    yield _with_dividends()
    yield from _preset_errors()


def _chain(days: list[int], strikes: int) -> tuple[Floats, Floats, Floats]:
    """Strikes, days and vols, on a skew that spans two deviations each way."""
    place, day = (each.ravel() for each in np.meshgrid(np.linspace(-2, 2, strikes), days))
    vol = 0.25 * (1 - 0.12 * place + 0.03 * place**2)
    return SPOT * np.exp(0.25 * place * np.sqrt(day / 365)), day, vol


def _price_all(options: list[Any]) -> Floats:
    for option in options:
        option.recalculate()
    return np.array([option.NPV() for option in options])


def _quantlib_puts(scheme: str) -> list[Any]:
    strike, days, vol = _chain(DAYS, 60)
    markets = (quantlib.process(SPOT, each, RATE, CARRY) for each in vol)
    return [
        quantlib.option(k, int(day), False, quantlib.integral_engine(market, scheme))
        for k, day, market in zip(strike, days, markets, strict=True)
    ]


def quantlib_fast_seconds() -> float:
    """The time of one price by QuantLib's fast QdFp scheme."""
    puts = _quantlib_puts("fast")
    return best_seconds(partial(_price_all, puts)) / len(puts)


def _without_dividends() -> Race:
    strike, days, vol = _chain(DAYS, 60)
    exact = _price_all(_quantlib_puts("highPrecision"))
    ours = partial(american_price, SPOT, strike, days / 365, vol, RATE, CARRY, False)
    peer = partial(_price_all, _quantlib_puts("fast"))
    return Race(
        f"American puts, no cash dividends, {len(strike)} with a vol each",
        "QuantLib QdFp, fast scheme",
        best_seconds(ours, 15),
        best_seconds(peer),
        3,
        float(np.abs(ours() - exact).max()),
        float(np.abs(peer() - exact).max()),
    )


def _with_dividends() -> Race:
    """Each side takes its cheapest setting that meets the error on every tenth option.

    QuantLib prices options one by one, so it is timed on those alone and its time is scaled up.
    """
    strike, _, vol = _chain([365], 40)
    strike, vol, is_call = np.tile(strike, 2), np.tile(vol, 2), np.arange(80) < 40
    markets = [quantlib.process(SPOT, each, RATE, 0.0) for each in vol]
    terms = [(m, k, bool(call)) for m, k, call in zip(markets, strike, is_call, strict=True)]
    checked = slice(4, None, 10)
    exact = [
        quantlib.converged_price(market, k, 365, call, DIVIDENDS, MODEL, 1000)
        for market, k, call in terms[checked]
    ]
    dividends = [(day / 365, cash) for day, cash in DIVIDENDS]
    for accuracy in PRESETS:
        ours = partial(
            american_price, SPOT, strike, 1.0, vol, RATE, 0.0, is_call, dividends, MODEL,
            accuracy=accuracy,
        )  # fmt: skip
        our_error = float(np.abs(np.asarray(ours())[checked] - exact).max())
        if our_error <= DIVIDEND_ERROR:
            break
    for grid in GRIDS:
        options = [
            quantlib.option(k, 365, call, quantlib.grid_engine(market, DIVIDENDS, MODEL, *grid))
            for market, k, call in terms[checked]
        ]
        peer_error = float(np.abs(_price_all(options) - exact).max())
        if peer_error <= DIVIDEND_ERROR:
            break
    return Race(
        f"American options, four cash dividends, {MODEL} model, {accuracy} preset",
        f"QuantLib finite differences, {grid[0]} by {grid[1]}",
        best_seconds(ours, 15),
        best_seconds(partial(_price_all, options), 2) * len(terms) / len(options),
        50,
        our_error,
        peer_error,
    )


def _preset_errors() -> Iterator[Figure]:
    """Against the fine preset, on calls and puts from a week to two years."""
    strike, days, vol = _chain(DAYS, 40)
    rates = RateCurve(np.array([0.25, 1.0, 2.0]), np.array([0.053, 0.05, 0.045]))
    dividends = [(0.02 + 0.25 * quarter, 0.5) for quarter in range(10)]
    for name, scale in (("25%", 1.0), ("60%", 2.4)):
        strikes = SPOT * (strike / SPOT) ** scale
        terms = (SPOT, strikes, days / 365, scale * vol, rates, 0.005, [[True], [False]], dividends)
        fine = american_price(*terms, accuracy="fine")
        for accuracy, most in zip(PRESETS, (None, DIVIDEND_ERROR), strict=True):
            error = float(np.abs(american_price(*terms, accuracy=accuracy) - fine).max())
            yield Figure(
                f"Lattice error, {accuracy} preset, {name} vol", error, ".1e", at_most=most
            )
