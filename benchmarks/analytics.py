"""The analytics against closed forms on the simulated index, and the cost of a report."""

from collections.abc import Iterator

import numpy as np

import volsmith
from benchmarks.harness import SPX_CHAINS, Figure, best_seconds, market_file
from volsmith.report.page import surface_page


def run() -> Iterator[Figure]:
    market = volsmith.simulate(strikes=80)
    surface = volsmith.fit(market.chain)
    years = np.unique(market.chain.years)
    years = years[years > 0.08]
    fair = np.sqrt([market.dynamics.log_contract_variance(t) / t for t in years])
    miss = 100 * np.abs(surface.variance_swap(years) - fair).max()
    yield Figure("Variance swap from noisy quotes, worst error in vol points", miss, at_most=0.1)
    true = np.transpose([market.dynamics.moments(t) for t in years])
    for (name, found), known in zip(surface.moments(years)._asdict().items(), true, strict=True):
        miss = np.abs(found / known - 1).max()
        yield Figure(f"Log return's {name} from noisy quotes, worst relative error", miss, ".1%")

    for name in SPX_CHAINS:
        fit = volsmith.fit(volsmith.read_chain(market_file(name))).calibration
        day = fit.surface.as_of.date()
        seconds = best_seconds(lambda fit=fit: surface_page(fit), repeats=2)
        yield Figure(f"Report of SPX {day}, seconds", seconds, ".2f", at_most=3)
        size = len(surface_page(fit).encode()) / 1e6
        yield Figure(f"Report of SPX {day}, MB", size, ".1f", at_most=10)
