import numpy as np
import pytest

import volsmith
from benchmarks.spline import held_out
from tests.arbitrage_scan import worst_arbitrage

FULL_SPX = {
    "SPX_2005-09-15_optionmetrics.csv": 0.995,
    "SPX_2011-01-24_cboe_old.csv": 0.995,
    "SPX_2019-05-13_cboe_dat.dat": 0.995,
    "SPX_2020-03-20_cboe_dat.dat": 0.995,
    "SPX_2022-07-12_cboe_csv_excel.csv": 0.995,
    "SPX_2023-12-08_cboe_csv_ru.csv": 0.995,
    "SPX_2025-09-04_cboe_csv_pt.csv": 0.995,
    "SPX_2026-01-30_yfinance.csv": 0.97,
}


@pytest.mark.parametrize(("name", "least"), FULL_SPX.items())
def test_a_full_spx_chain_certifies_inside_its_spreads(market_data, name, least):
    chain = volsmith.read_chain(market_data / "spx" / name)
    surface = volsmith.fit(chain)
    live = (chain.years >= 1 / 365) & chain.is_standard & (chain.bid > 0) & (chain.bid < chain.ask)
    chain = chain.select(live)
    chain = chain.select((chain.strike >= surface.forward(chain.years)) == chain.is_call)
    price = surface.price(chain.strike, chain.years, chain.is_call)
    inside_share = np.mean((chain.bid <= price) & (price <= chain.ask))
    assert inside_share >= least
    assert surface.diagnostics.inside_share == pytest.approx(inside_share)
    assert surface.diagnostics.certified
    assert worst_arbitrage(surface) < 1e-12


def test_strikes_left_out_of_the_fit_are_inside_too(market_data):
    counts = [held_out(volsmith.read_chain(market_data / "spx" / name)) for name in FULL_SPX]
    inside, scored = np.sum(counts, axis=0)
    assert inside / scored >= 0.99


def test_thirty_one_mostly_thin_names_all_certify(market_data):
    chains = volsmith.read_chains(market_data / "universe/31names_2019-08-15_deltaneutral_L3.csv")
    surfaces = [volsmith.fit(chain) for chain in chains]
    fits = [surface.diagnostics for surface in surfaces]
    assert len(fits) == 31
    assert all(fit.certified for fit in fits)
    assert sum(fit.inside for fit in fits) >= 0.98 * sum(fit.scored for fit in fits)
    assert max(worst_arbitrage(surface, strikes=501) for surface in surfaces) < 1e-12
