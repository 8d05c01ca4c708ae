"""How well the default model fits real chains, and how well its error bars hold."""

from collections.abc import Iterator

import numpy as np

import volsmith
from benchmarks.harness import THIRTY_ONE_NAMES, Figure, market_file

STALE_CHAIN = "SPX_2026-01-30"


def held_out(chain: volsmith.Chain) -> tuple[int, int]:
    """Leaves each expiry's every fourth strike out of the fit. Gives those inside, and all."""
    left_out = np.zeros(len(chain), np.bool_)
    for settlement in np.unique(chain.settlement):
        here = chain.settlement == settlement
        left_out |= here & np.isin(chain.strike, np.unique(chain.strike[here])[2::4])
    surface = volsmith.fit(chain.select(~left_out))
    rest = chain.select(left_out & volsmith.fit(chain).diagnostics.quotes.scored)
    price = surface.price(rest.strike, rest.years, rest.is_call)
    return int(np.sum((rest.bid <= price) & (price <= rest.ask))), len(rest)


def coverage(markets: list) -> float:
    """The share of quoted vols whose truth is within two error bars."""
    covered = []
    for market in markets:
        surface = volsmith.fit(market.chain)
        quotes = market.chain.select(surface.diagnostics.quotes.scored)
        points = quotes.strike, quotes.years
        miss = np.abs(surface.vol(*points) - market.true_vol(*points))
        covered.extend(miss < 2 * surface.vol_error(*points))
    return float(np.mean(covered))


def run() -> Iterator[Figure]:
    for name, simulate in (("index", volsmith.simulate), ("stock", volsmith.simulate_stock)):
        share = coverage([simulate(seed=seed) for seed in range(40)])
        yield Figure(f"Two error bars cover the truth, simulated {name}", share, ".1%", 0.92, 0.98)
    totals = np.zeros(2)
    for path in sorted(market_file("spx").glob("SPX_*")):
        chain, name = volsmith.read_chain(path), path.name[: len(STALE_CHAIN)]
        fit = volsmith.fit(chain).diagnostics
        least = 0.97 if name == STALE_CHAIN else 0.995
        yield Figure(f"{name}: inside, of {fit.scored:,}", fit.inside_share, ".2%", least)
        regular = volsmith.fit(chain, settings={"spline.mode": "regular"}).diagnostics
        yield Figure(f"{name}: with no calendar constraints", regular.inside_share, ".2%")
        inside, scored = held_out(chain)
        totals += inside, scored
        yield Figure(f"{name}: left out and inside, of {scored:,}", inside / scored, ".2%")
    yield Figure("All SPX chains: left out and inside", totals[0] / totals[1], ".2%", 0.99)
    chains = volsmith.read_chains(market_file(THIRTY_ONE_NAMES))
    fits = [volsmith.fit(chain).diagnostics for chain in chains]
    yield Figure("31 names: certified", sum(fit.certified for fit in fits), "d", 31)
    share = sum(fit.inside for fit in fits) / sum(fit.scored for fit in fits)
    yield Figure("31 names: inside", share, ".2%", 0.98)
