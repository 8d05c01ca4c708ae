from dataclasses import dataclass

import numpy as np
import pytest

from volsmith.calibration.pipeline import calibrate
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.simulation.market import AS_OF, simulate, simulate_stock
from volsmith.smiles.protocol import SmileJet, SurfaceJet
from volsmith.surface.vol_surface import VolSurface


@dataclass(frozen=True)
class Flat:
    vol: float
    expiries = time_nodes = np.array([0.05, 0.5, 2.0])

    def total_variance(self, log_moneyness, years):
        return self.vol**2 * years

    def jet(self, log_moneyness, years):
        zero = np.zeros_like(years)
        return SurfaceJet(SmileJet(self.vol**2 * years, zero, zero), zero + self.vol**2)


@pytest.fixture(scope="session")
def lognormal():
    """Makes a Black-Scholes surface on a spot of 100, with a rate of 4% and a yield of 1%."""
    curve = ForwardCurve(100.0, RateCurve.flat(0.04), RateCurve.flat(0.01))
    return lambda vol: VolSurface("FLAT", AS_OF, curve, Flat(vol))


@pytest.fixture(scope="session")
def index_market():
    return simulate(strikes=80)


@pytest.fixture(scope="session")
def index(index_market):
    return calibrate(index_market.chain).surface


@pytest.fixture(scope="session")
def stock():
    return calibrate(simulate_stock(disclose=True).chain).surface


@pytest.fixture(scope="session", params=["index", "stock"])
def fitted(request):
    return request.getfixturevalue(request.param)
