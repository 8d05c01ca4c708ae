import csv
import json
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

import volsmith
from tests.servers import Server
from volsmith.cli.main import application
from volsmith.errors import InputError
from volsmith.simulation.market import simulate

PUT = ("--strike", "4900", "--expiry", "2025-12-19", "--put")
CONTRACTS = """id,symbol,strike,expiry,type,barrier,barrier_type
@plain,,5000,2025-12-19,C,,
morning,SPX251219C05000000,,,,,
other,AAPL251219C00200000,,,,,
old,,5000,2020-01-17,P,,
typo,,5o00,0.5,P,,
exotic,,5000,0.5,C,5800,up-and-out
"""


def run(*arguments):
    return CliRunner().invoke(application(), [str(each) for each in arguments])


@pytest.fixture(scope="module")
def surface():
    return volsmith.fit(simulate("SPX").chain)


@pytest.fixture(scope="module")
def saved(surface, tmp_path_factory):
    path = tmp_path_factory.mktemp("price") / "surface.pb"
    surface.save(path)
    return path


def test_one_contract_has_the_librarys_price_and_greeks(surface, saved):
    found = json.loads(
        run("price", saved, *PUT, "--spot=5050", "--dynamics=1.5", "--greeks", "--json").stdout
    )
    contract, terms = (4900, date(2025, 12, 19), False), {"spot": 5050, "dynamics": 1.5}
    assert found["price"] == surface.price(*contract, **terms)
    assert found["delta"] == surface.greeks(*contract, **terms).delta
    assert (found["engine"], found["spot"]) == ("black", 5050)
    assert "simulated" in run("price", saved, *PUT).stdout


def test_a_file_is_priced_row_by_row(surface, saved, tmp_path):
    (tmp_path / "book.csv").write_text(CONTRACTS)
    result = run("price", saved, tmp_path / "book.csv", "--out", tmp_path / "prices.csv")
    assert result.exit_code == 1
    assert "row 4: It is a contract on AAPL, not SPX." in result.stderr
    rows = list(csv.DictReader((tmp_path / "prices.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == [
        "ok",
        "ok",
        "unreadable",
        "expired",
        "unreadable",
        "ok",
    ]
    assert rows[0]["id"] == "'@plain"
    morning = datetime(2025, 12, 19, 9, 30, tzinfo=ZoneInfo("America/New_York"))
    assert float(rows[1]["price"]) == surface.price(5000, morning, True)
    assert float(rows[5]["price"]) == surface.barrier_price(5000, 0.5, True, upper_barrier=5800)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--strike", "5000"), "Give --strike, --expiry and --call or --put"),
        ((*PUT, "book.csv"), "not both"),
        ((*PUT, "--strike=-1"), "strike must be positive"),
        ((*PUT, "--expiry=2020-01-17"), "expired"),
        ((*PUT, "--expiry=soon"), "--expiry takes"),
        ((*PUT, "--knock=in"), "a knock-in needs one"),
        ((*PUT, "--version=2"), "--server"),
    ],
)
def test_a_slip_gets_one_clear_error(saved, arguments, message):
    error = run("price", saved, *arguments).exception
    assert isinstance(error, InputError)
    assert message in str(error)


def test_a_served_surface_gives_the_same_price_and_names_its_version(surface, tmp_path):
    server = Server("surface", tmp_path)
    try:
        with volsmith.Client(server.address) as client:
            version = client.publish(surface).version
        found = json.loads(run("price", "SPX", *PUT, "--server", server.address, "--json").stdout)
    finally:
        server.stop()
    assert found["version"] == version
    assert found["price"] == surface.price(4900, date(2025, 12, 19), False)


def test_reprice_shows_and_writes_the_table(surface, saved, tmp_path):
    result = run("reprice", saved, "--out", tmp_path / "table.csv")
    assert "Floored points: 0" in result.stdout
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert [float(row["pde_price"]) for row in rows] == surface.repricing().pde_price.tolist()
