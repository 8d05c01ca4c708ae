import numpy as np
import pytest

import volsmith
from tests.arbitrage_scan import worst_arbitrage


@pytest.mark.parametrize("model", ["mixture", "mixture-term", "svi", "kernel"])
def test_any_surface_converts_to_a_certified_spline_near_it(model):
    chain = volsmith.simulate(expiries=6).chain
    source = volsmith.fit(chain, model)
    spline = source.to_spline()
    quoted = chain.select(source.diagnostics.quotes.scored)
    points = quoted.strike, quoted.years
    spread = source.ask_vol(*points) - source.bid_vol(*points)
    assert np.median(np.abs(spline.vol(*points) - source.vol(*points)) / spread) < 0.05
    assert (spline.model, spline.diagnostics.details["converted_from"]) == ("spline", model)
    assert spline.diagnostics.certified
    assert worst_arbitrage(spline, strikes=501) < 1e-12
