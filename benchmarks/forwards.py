"""Implied forwards: accuracy on simulated stocks, the two methods compared, and the filter."""

from collections.abc import Iterable, Iterator

import numpy as np

import volsmith
from benchmarks.harness import SPX_CHAINS, Figure, best_seconds, market_file
from volsmith.api.forwards import imply_forwards
from volsmith.forwards import implied
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.chain import Chain
from volsmith.simulation.market import STOCK_QUOTING, SimulatedMarket, simulate_stock
from volsmith.simulation.quoting import Quoting
from volsmith.simulation.series import simulate_series

METHODS = ("borrow", "dividend")
# At the money and a year out these are about 4 cents wide, and the simulator's default about 35.
TIGHT = Quoting(tick=0.01, vol_spread=0.0005, price_spread=0.001)
AMERICAN_CHAINS = {
    "american/SPY_2023-09-14_cboe_csv.csv": 0.98,
    "american/MSFT_2023-03-01_deltaneutral_L2.csv": 0.98,
    "american/JPM_2025-11-25_yfinance.csv": 0.97,
}


def run() -> Iterator[Figure]:
    yield from _accuracy()
    yield from _smoothing()
    chain = simulate_stock(strikes=19, disclose=True).chain
    yield Figure(f"quotes to vols, simulated stock, {len(chain)} quotes (ms)", _milliseconds(chain))
    yield from _real_chains()


def _accuracy() -> Iterator[Figure]:
    for name, quoting in (("tight", TIGHT), ("wide", STOCK_QUOTING)):
        markets = [
            simulate_stock(seed=seed, carry=borrow, quoting=quoting, disclose=True)
            for seed, borrow in enumerate([0.0, -0.01, 0.03, 0.15, 0.4] * 2)
        ]
        for method in METHODS:
            misses = np.abs([_misses(market, method) for market in markets])
            label = f"forward error, {name} spreads, {method} method"
            target = 2.0 if method == "borrow" else None
            rms = float(np.sqrt(np.mean(misses**2)))
            yield Figure(f"{label}, rms (bp)", rms, ".2f", at_most=target)
            yield Figure(f"{label}, median (bp)", float(np.median(misses)), ".2f")
            worst = float(misses.max())
            yield Figure(
                f"{label}, worst (bp)", worst, ".2f", at_most=target if quoting is TIGHT else None
            )


def _misses(market: SimulatedMarket, method: str) -> list[float]:
    expiries = imply_forwards(market.chain, settings={"forwards.method": method}).expiries
    return [1e4 * (each.forward / float(market.curve.forward(each.years)) - 1) for each in expiries]


def _dividends(markets: Iterable[SimulatedMarket]) -> np.ndarray:
    """Raw and smoothed dividends, by snapshot and expiry."""
    state, rows = None, []
    for market in markets:
        result = imply_forwards(market.chain, state=state)
        state = result.state
        rows.append([(each.raw_dividend, each.dividend) for each in result.expiries])
    return np.moveaxis(np.array(rows), -1, 0)


def _smoothing() -> Iterator[Figure]:
    for disclose, name in ((True, "given"), (False, "implied")):
        raw, smooth = np.diff(_dividends(simulate_series(stock=True, disclose=disclose)), axis=1)
        ratio = float((smooth.std(axis=0) / raw.std(axis=0)).max())
        yield Figure(
            f"smoothed over raw jitter, worst expiry, rates and dates {name}",
            ratio,
            ".2f",
            at_most=1 / 3,
        )
    _, smooth = _dividends(simulate_series(25, stock=True, disclose=True, dividend_cut=(20, 0.5)))
    caught = (smooth[19, -1] - smooth[24, -1]) / (smooth[19, -1] / 2)
    yield Figure("share of a cut caught in five snapshots", float(caught), ".1%", at_least=0.9)


def _real_chains() -> Iterator[Figure]:
    for name, target in AMERICAN_CHAINS.items():
        chain = volsmith.read_chain(market_file(name))
        for method in METHODS:
            fit = volsmith.fit(chain, settings={"forwards.method": method}).diagnostics
            label, is_default = f"{chain.underlying}, {method} method", method == "borrow"
            yield Figure(
                f"inside share, {label}", fit.inside_share, ".2%", target if is_default else None
            )
            share = fit.in_the_money_inside_share
            yield Figure(
                f"inside share in the money, {label}", share, ".2%", 0.95 if is_default else None
            )
        yield Figure(
            f"quotes to vols, {chain.underlying} (µs a quote)",
            1e3 * _milliseconds(chain) / len(chain),
        )
    for name in ("american/SPY_2023-09-14_cboe_csv.csv", "series/JPM_2026-07-02_yfinance.csv"):
        chain = volsmith.read_chain(market_file(name))
        first = imply_forwards(chain).dividends[0]
        yield Figure(f"dividend found on {chain.underlying}, {first.ex_date}", first.amount, ".2f")
    chain = volsmith.read_chain(market_file(SPX_CHAINS[-1]))
    yield Figure(f"quotes to vols, SPX, {len(chain):,} quotes (ms)", _milliseconds(chain))


def _milliseconds(chain: Chain) -> float:
    def stages() -> None:
        quotes = screen(chain)
        imply_vols(quotes, implied.imply_forwards(quotes).curve)

    return 1e3 * best_seconds(stages, repeats=9)
