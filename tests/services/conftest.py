import pytest

import volsmith
from tests.servers import PATIENCE, Postgres, Server
from tests.values import small_stock_surface, small_surface


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def store_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/store.db"
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """All four services, holding the surfaces INDEX and STOCK. Tests write under other names."""
    with Server("all", tmp_path_factory.mktemp("all")) as running:
        with volsmith.Client(running.address, timeout=PATIENCE) as client:
            client.publish(small_surface())
            client.publish(small_stock_surface())
        yield running


@pytest.fixture
def client(server):
    with volsmith.Client(server.address, timeout=PATIENCE) as connected:
        yield connected


@pytest.fixture
def start(tmp_path):
    """Starts servers, which are killed when the test ends."""
    started = []

    def launch(role, **settings):
        started.append(Server(role, tmp_path, **settings))
        return started[-1]

    yield launch
    for each in started:
        each.kill()
