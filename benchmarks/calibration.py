"""The whole pipeline and the vol lookup, beside their peers."""

import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
from scipy.interpolate import RectBivariateSpline

import volsmith
from benchmarks.american import quantlib_fast_seconds
from benchmarks.harness import SPX_CHAINS, Figure, Race, best_in_turns, best_seconds, market_file
from benchmarks.quantlib_smiles import fit_slices, inside_share
from volsmith.api.fitting import market_vols

AMERICAN_CHAINS = (
    "american/SPY_2023-09-14_cboe_csv.csv",
    "american/TSLA_2026-08-07_cboe_flat.csv",
    "american/MSFT_2023-03-01_deltaneutral_L2.csv",
    "american/JPM_2025-11-25_yfinance.csv",
)
# QuantLib's SVI can take minutes on a chain, so it fits one slice in this many and is scaled up.
PEER_STRIDE = 6
LOOKUPS, INVERSIONS = 200_000, 60_000


def name_of(path: str) -> str:
    return "_".join(path.split("/")[1].split("_")[:2])


def fortnights(count: int) -> list[date]:
    return [date(2025, 3, 7) + timedelta(weeks=2 * index) for index in range(count)]


def lookup() -> Race:
    market = volsmith.simulate(expiries=fortnights(50), strikes=100)
    surface, random = volsmith.fit(market.chain), np.random.default_rng(0)
    expiries = surface.years(surface.expiries)
    strikes = np.linspace(3500, 6500, 100)
    peer = RectBivariateSpline(strikes, expiries, surface.vol(strikes[:, None], expiries))
    points = random.uniform(3500, 6500, LOOKUPS), random.uniform(*expiries[[0, -1]], LOOKUPS)
    seconds = best_in_turns([partial(job, *points) for job in (surface.vol, peer.ev)], 10)
    miss = float(np.abs(peer.ev(*points) - surface.vol(*points)).max())
    return Race("Vol lookup, batch", "RectBivariateSpline.ev", *seconds, 3, 0.0, miss)


def tenfold() -> Iterator[Figure]:
    costs = []
    for expiries, strikes in ((30, 200), (60, 1000)):
        chain = volsmith.simulate(
            expiries=fortnights(expiries), strikes=np.linspace(2500, 7000, strikes)
        ).chain
        seconds = best_seconds(partial(volsmith.fit, chain), 3)
        tracemalloc.start()
        volsmith.fit(chain)
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (usual_seconds, usual_bytes), (seconds, peak) = costs
    yield Figure(f"Fit of {len(chain):,} simulated quotes, seconds", seconds)
    yield Figure("Its peak memory, MB", peak / 1e6)
    yield Figure("Its time over that of a tenth the size", seconds / usual_seconds, at_most=13)
    yield Figure("Its memory over that of a tenth the size", peak / usual_bytes, at_most=13)


def inversions() -> Callable[[], object]:
    import lbriv

    strike = 100 * np.exp(np.random.default_rng(0).uniform(0, 0.6, INVERSIONS))
    price = volsmith.black_price(100, strike, 1.0, 0.2, True)
    return partial(lbriv.vectorized_implied_vol_strikes, price, 100, strike, 1)


def spx(path: str) -> Iterator[Race | Figure]:
    chain, name = volsmith.read_chain(market_file(path)), name_of(path)
    surface, vols = volsmith.fit(chain), market_vols(chain, None)
    earlier = volsmith.fit(replace(chain, as_of=chain.as_of - timedelta(minutes=5)))
    jobs = partial(volsmith.fit, chain), partial(volsmith.fit, chain, prior=earlier), inversions()
    cold, refit, inverting = best_in_turns(jobs, 40)
    fit, peer = surface.diagnostics, fit_slices(vols, "svi", every=PEER_STRIDE)
    peer_seconds = peer.seconds * len(vols.slices) / len(peer.curves)
    outside = 1 - fit.inside_share, 1 - inside_share(vols, peer.curves)
    yield Race(f"{name} to a certified surface", "QuantLib SVI", cold, peer_seconds, 100, *outside)
    count = (cold / fit.scored) / (inverting / INVERSIONS)
    yield Figure(f"{name}: lbriv inversions per scored quote", count, at_most=10)
    yield Race(f"{name}: refit from the previous surface", "a cold fit", refit, cold, 2)


def american(path: str) -> Figure:
    chain = volsmith.read_chain(market_file(path))
    per_quote = best_seconds(partial(volsmith.fit, chain)) / len(chain)
    name = f"{name_of(path)}: fast QdFp prices per quote ({per_quote * 1e6:.0f} µs)"
    return Figure(name, per_quote / quantlib_fast_seconds(), at_most=2)


def run() -> Iterator[Race | Figure]:
    yield lookup()
    yield from tenfold()
    for path in SPX_CHAINS:
        yield from spx(path)
    yield from map(american, AMERICAN_CHAINS)
