"""The rendered containers, run as processes and called."""

import subprocess
import sys
import urllib.request

import numpy as np
import psycopg
import pytest
import yaml

import volsmith
from tests.certificates import certificates
from tests.local_cluster import LocalCluster
from tests.servers import PATIENCE, Postgres
from tests.values import small_chain
from tools.helm import PRODUCTION, ROOT, render
from volsmith.errors import ServiceError
from volsmith.report.tables import write_table

ALL_FOUR = "calibration: ok\nforwards: ok\nsurface: ok\npricing: ok\n"


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as running:
        yield running


@pytest.fixture(scope="module")
def trial(postgres, tmp_path_factory):
    with LocalCluster(render(), tmp_path_factory.mktemp("trial")) as cluster:
        # The PostgreSQL image makes a database that is named for its user.
        (container,) = cluster.pod("postgres")["spec"]["containers"]
        (user,) = (each["value"] for each in container["env"] if each["name"] == "POSTGRES_USER")
        with psycopg.connect(postgres.new_database(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {user}")
        cluster.ports["postgres", 5432] = postgres.port
        cluster.start_deployments()
        yield cluster


@pytest.fixture(scope="module")
def production(postgres, tmp_path_factory):
    folder = tmp_path_factory.mktemp("production")
    tls = certificates(folder / "tls")
    files = {"ca.crt": tls.ca, "tls.crt": tls.cert, "tls.key": tls.key}
    secrets = {
        "volsmith-tls": {key: path.read_bytes() for key, path in files.items()},
        "volsmith-store": {"store": postgres.new_database().encode()},
        "volsmith-tokens": {
            "read_tokens": b"desk-reader,pricing-reader",
            "write_tokens": b"chart-writer",
            "service_read_token": b"pricing-reader",
            "service_write_token": b"chart-writer",
        },
    }
    # A RayCluster's commands are KubeRay's to write.
    manifests = render(*PRODUCTION, "--set", "ray.enabled=false,universe.workers=0")
    with LocalCluster(manifests, folder, secrets) as cluster:
        cluster.tls = tls
        cluster.run("migrate")
        cluster.start_deployments()
        yield cluster


def address(cluster, component, port=50051):
    return f"127.0.0.1:{cluster.ports[component, port]}"


def test_the_default_values_pass_helm_test(trial):
    assert trial.run("test") == ALL_FOUR


def test_a_trial_refuses_a_call_without_its_generated_token(trial):
    client = volsmith.Client(address(trial, "surface"), token="")
    with client, pytest.raises(ServiceError, match="needs a valid token"):
        client.list_surfaces()


def test_the_metrics_port_answers_a_scrape(trial):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address(trial, 'pricing', 9090)}/metrics", None, PATIENCE) as page:
        assert b'volsmith_dependency_up{dependency="surface"} 1.0' in page.read()


def test_the_compose_health_check_passes_on_a_ready_service(trial):
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    _, _, *arguments = services["pricing"]["healthcheck"]["test"]
    environment = {"VOLSMITH_PORT": str(trial.ports["pricing", 50051])}
    assert subprocess.call([sys.executable, *arguments], env=environment, timeout=PATIENCE) == 0


def test_the_production_values_pass_helm_test_over_mutual_tls(production):
    assert production.run("test") == ALL_FOUR
    anonymous = volsmith.Tls(production.tls.ca)
    client = volsmith.Client(address(production, "surface"), token="desk-reader", tls=anonymous)
    with client, pytest.raises(ServiceError):
        client.list_surfaces()


def test_the_scheduled_run_turns_a_folder_of_quotes_into_prices(production):
    chain = small_chain("NIGHTLY")
    file = production.claim("volsmith-quotes") / "quotes.csv"
    same = {"underlying": "NIGHTLY", "quote_time": chain.as_of.isoformat(), "spot": chain.spot}
    columns = {
        "expiry": chain.settlement.astype("datetime64[D]").astype(str),
        "type": np.where(chain.is_call, "call", "put"),
        **{name: getattr(chain, name) for name in ("strike", "bid", "ask")},
        **{name: np.full(chain.strike.size, value) for name, value in same.items()},
    }
    write_table(columns, file)
    production.run("universe")
    pricing = address(production, "pricing")
    with volsmith.Client(pricing, token="desk-reader", tls=production.tls) as client:
        price = client.price_vanilla("NIGHTLY", 5000, 0.25, True).price
    assert price == volsmith.fit(volsmith.read_chain(file)).price(5000, 0.25, True)
