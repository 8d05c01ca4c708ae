import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real quote files, which is not part of the project."""
    folder = os.environ.get("VOLSMITH_MARKET_DATA")
    if not folder:
        pytest.skip("set VOLSMITH_MARKET_DATA to a folder of real quote files to run this test")
    return Path(folder)
