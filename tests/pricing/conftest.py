import pytest

import volsmith
from volsmith.simulation.market import simulate, simulate_stock


@pytest.fixture(scope="session")
def index():
    return volsmith.fit(simulate().chain).calibration.surface


@pytest.fixture(scope="session")
def stock():
    return volsmith.fit(simulate_stock(disclose=True).chain).calibration.surface
