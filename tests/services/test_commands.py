"""`volsmith publish` and `volsmith demo`."""

import json
import socket

import psutil
import pytest
from typer.testing import CliRunner

from tests.values import small_chain, variant
from volsmith.cli.main import application
from volsmith.errors import ReadError, ServiceError
from volsmith.report.tables import write_table


def run(*arguments):
    return CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False)


def quotes_file(folder, underlying):
    chain, path = small_chain(), folder / "quotes.csv"
    columns = {
        "underlying": [underlying] * len(chain),
        "as_of": [chain.as_of.isoformat()] * len(chain),
        "expiry": chain.settlement.astype("datetime64[D]").astype(str),
        "type": ["call" if is_call else "put" for is_call in chain.is_call],
        "exercise": ["european"] * len(chain),
    }
    write_table(columns | {n: getattr(chain, n) for n in ("strike", "bid", "ask")}, path)
    return path


def test_publish_takes_quotes_and_surfaces_and_goes_on_past_a_bad_file(server, client, tmp_path):
    variant("SAVED").save(tmp_path / "saved.json")
    (tmp_path / "empty.csv").touch()
    files = [quotes_file(tmp_path, "QUOTED"), tmp_path / "empty.csv", tmp_path / "saved.json"]
    options = ["--server", server.address, "--model", "s3", "--mark-reference"]
    result = run("publish", *files, *options, "--json")
    answer = json.loads(result.stdout)
    assert [(each["underlying"], each["model"]) for each in answer["published"]] == [
        ("QUOTED", "s3"),
        ("SAVED", "spline"),
    ]
    assert (result.exit_code, len(answer["failures"])) == (1, 1)
    assert client.get_surface("QUOTED", reference=True).version == 1
    again = run("publish", files[2], *options)
    assert again.exit_code == 0
    assert "is version 1: spline, certified" in again.stdout


def test_publish_says_when_no_server_is_there(tmp_path):
    variant().save(tmp_path / "saved.pb")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ServiceError, match="volsmith-server is running"):
            run("publish", tmp_path / "saved.pb", "--server", address)


def test_the_demo_serves_prices_writes_a_report_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VOLSMITH_STORE", "not a URL")
    before = set(psutil.Process().children())
    output = run("demo").stdout
    assert "simulated quotes" in output
    prices = [line.split() for line in output.splitlines() if line.startswith(("  put", "  call"))]
    assert len(prices) == 5
    assert all(row[2] == row[-1] for row in prices)
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "demo.html"]
    assert set(psutil.Process().children()) <= before


def test_the_demo_refuses_a_file_that_is_no_chain_before_it_starts_anything(tmp_path):
    (tmp_path / "notes.txt").write_text("nothing to see\n")
    with pytest.raises(ReadError):
        run("demo", tmp_path / "notes.txt")
