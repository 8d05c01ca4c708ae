import json

import pytest
from typer.testing import CliRunner

import volsmith
from volsmith.cli.main import application
from volsmith.report.tables import write_table


@pytest.fixture(scope="module")
def compare(tmp_path_factory):
    chain = volsmith.simulate(seed=3, expiries=3, strikes=25).chain
    path = tmp_path_factory.mktemp("compare") / "chain.csv"
    columns = {
        "expiry": chain.settlement.astype("datetime64[D]").astype(str).tolist(),
        "type": ["call" if is_call else "put" for is_call in chain.is_call],
        "strike": chain.strike,
        "bid": chain.bid,
        "ask": chain.ask,
    }
    write_table(columns, path)
    reading = ["--as-of", chain.as_of.isoformat(), "--underlying", "SIM", "--exercise", "european"]
    return lambda *options: CliRunner().invoke(
        application(), ["compare", str(path), *reading, *options]
    )


def test_the_table_has_a_row_for_each_model_asked_for(compare):
    result = compare("--model", "spline,kernel", "--model", "svi", "--set", "kernel.bandwidth=0.02")
    headings, spline, kernel, svi = result.stdout.splitlines()[:4]
    assert headings.split()[:2] == ["Model", "Inside"]
    assert spline.endswith("none, proved")
    assert "butterfly" in kernel
    assert svi.startswith("svi")


def test_json_has_the_figures_and_settings_reach_their_model(compare):
    (usual,) = json.loads(compare("--model", "kernel", "--json").stdout)
    (wide,) = json.loads(
        compare("--model", "kernel", "--json", "--set", "kernel.bandwidth=3").stdout
    )
    assert usual["expiries_fitted"] == 3
    assert wide["vol_error"] > 3 * usual["vol_error"] > 0
