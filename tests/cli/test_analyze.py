import json
from datetime import date

import polars as pl
import pytest
from typer.testing import CliRunner

import volsmith
from volsmith.cli.main import application
from volsmith.simulation.market import simulate


@pytest.fixture(scope="module")
def surface():
    return volsmith.fit(simulate(expiries=5, strikes=20).chain)


@pytest.fixture
def analyze(surface, tmp_path):
    surface.save(tmp_path / "surface.pb")

    def run(line):
        words = ["analyze", str(tmp_path / "surface.pb"), *line.split()]
        return CliRunner().invoke(application(), words, catch_exceptions=False).output

    return run


@pytest.mark.parametrize(
    ("table", "heading"),
    [
        ("", "risk_reversal_25"),
        ("deltas", "delta"),
        ("strikes", "density"),
        ("quantiles", "probability"),
        ("moments", "kurtosis"),
        ("index", "vol_index"),
        ("earnings", "no event"),
    ],
)
def test_each_table_prints_and_is_called_simulated(analyze, table, heading):
    first, second, *_ = analyze(table).splitlines()
    assert "(simulated)" in first
    assert heading in second


def test_json_has_the_librarys_numbers(analyze, surface):
    (row,) = json.loads(analyze("deltas --expiry 2025-06-20 --delta -0.25 --json"))
    assert row["vol"] == pytest.approx(surface.vol_by_delta(-0.25, date(2025, 6, 20)), rel=1e-12)


def test_a_scenario_is_exported(analyze, surface, tmp_path):
    analyze(f"term --days 45 --shift-vol 0.03 --out {tmp_path / 'term.csv'}")
    (vol,) = pl.read_csv(tmp_path / "term.csv")["atm_vol"]
    assert vol == pytest.approx(surface.atm_vol(45 / 365) + 0.03)


def test_an_option_of_another_table_is_refused(analyze):
    with pytest.raises(volsmith.InputError, match="moments table takes no delta"):
        analyze("moments --delta 0.25")


def test_an_expiry_can_be_years_or_a_term(analyze):
    rows = json.loads(analyze("term --expiry 0.25 --expiry 6M --json"))
    assert [row["days"] for row in rows] == pytest.approx([91.25, 182.5])
