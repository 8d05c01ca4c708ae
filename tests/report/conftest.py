from dataclasses import replace
from datetime import timedelta

import pytest

from volsmith.calibration.pipeline import calibrate
from volsmith.simulation.market import simulate
from volsmith.simulation.quoting import Quoting
from volsmith.simulation.series import simulate_series


@pytest.fixture(scope="session")
def markup_text():
    """A name that would show up as an element wherever it was not escaped."""
    return "</script><u id=x>A&B</u>%{x}"


@pytest.fixture(scope="session")
def odd_chain(markup_text):
    market = simulate(markup_text, expiries=4, strikes=20, quoting=Quoting(bad_share=0.1))
    return replace(market.chain, notes=(markup_text,))


@pytest.fixture(scope="session")
def odd_fit(odd_chain):
    return calibrate(odd_chain)


@pytest.fixture(scope="session")
def daily_fits(markup_text):
    markets = simulate_series(
        6, step=timedelta(days=1), underlying=markup_text, expiries=4, strikes=12
    )
    return [calibrate(market.chain) for market in markets]
