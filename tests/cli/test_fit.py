import json
import subprocess
import sys
from importlib.metadata import version
from unittest.mock import Mock

import pytest

import volsmith
from volsmith.calibration.pipeline import check_settings
from volsmith.cli.main import main


@pytest.fixture(scope="module")
def quotes(tmp_path_factory):
    chain = volsmith.simulate(expiries=4, strikes=20).chain
    rows = zip(chain.settlement, chain.is_call, chain.strike, chain.bid, chain.ask, strict=True)
    lines = [
        f"XYZ,{chain.as_of.isoformat()},{str(when)[:10]},{'PC'[int(is_call)]},{strike},{bid},{ask}"
        for when, is_call, strike, bid, ask in rows
    ]
    path = tmp_path_factory.mktemp("fit") / "quotes.csv"
    path.write_text("\n".join(["underlying,as_of,expiry,type,strike,bid,ask", *lines]))
    return path


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["volsmith", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_fit_prints_a_row_for_each_expiry_and_saves_the_surface(run, quotes, tmp_path):
    out, page = tmp_path / "surface.pb", tmp_path / "page.html"
    code, text, _ = run("fit", quotes, "--exercise", "european", "--out", out, "--report", page)
    saved = volsmith.load_surface(out)
    assert code == 0
    assert all(f"{expiry.forward:#.6g}" in text for expiry in saved.diagnostics.expiries)
    assert "none, certified" in text
    assert saved.vol(5000, 0.1) == volsmith.fit(
        volsmith.read_chain(quotes, exercise="european")
    ).vol(5000, 0.1)
    assert "XYZ" in page.read_text()


def test_json_holds_the_figures_and_the_arbitrage(run, quotes):
    options = ["--model", "svi", "--to-spline", "--arbitrage", "--set", "time.closed_day_weight=1"]
    _, text, _ = run("fit", quotes, "--exercise", "european", "--json", *options)
    record = json.loads(text, parse_constant=pytest.fail)
    assert (record["model"], record["certified"], len(record["expiries"])) == ("spline", True, 4)
    assert record["surface_arbitrage"] == {"certified": True, "violations": []}
    assert "violations" in record["quotes_arbitrage"]


@pytest.mark.parametrize("command", ["fit", "inspect", "forwards"])
@pytest.mark.parametrize("name", ["surface.pb", "surface.json"])
def test_a_saved_surface_is_not_taken_for_quotes(run, quotes, tmp_path, command, name):
    run("fit", quotes, "--exercise", "european", "--out", tmp_path / name)
    code, _, error = run(command, tmp_path / name)
    assert code == 1
    assert "is a saved surface" in error


def test_prices_without_spreads_are_said_to_have_no_inside_share(run, quotes):
    options = ["--column", "bid=settle", "--column", "ask=ignore", "--exercise", "european"]
    assert "Inside share: none, as" in run("fit", quotes, *options)[1]


def test_the_version_is_the_installed_one(run):
    assert run("--version") == (0, f"volsmith {version('volsmith')}\n", "")


def test_ctrl_c_while_starting_is_quiet(run, monkeypatch):
    monkeypatch.setattr("volsmith.cli.main.application", Mock(side_effect=KeyboardInterrupt))
    assert run("settings") == (130, "", "")


def test_settings_lists_what_set_accepts(run, quotes):
    for model in volsmith.MODEL_NAMES:
        _, text, _ = run("settings", "--model", model)
        defaults = dict(line.split()[:2] for line in text.splitlines()[1:])
        assert "time.closed_day_weight" in defaults
        check_settings(model, defaults)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", [], "empty"),
        ("name,age\nAda,36\n", [], "strike"),
        (None, ["--underlying", "ABC"], "ABC"),
        (None, ["--as-of", "2031-01-02T10:00Z"], "expired"),
        (None, ["--rates", "5.3"], "percentage"),
        (None, ["--set", "spline.knots"], "NAME=VALUE"),
        (None, ["--event", "soon"], "--event takes"),
        (None, ["--event", "2025-10-30"], "--event takes"),
        (None, ["--out", "FILE"], "overwritten"),
        (None, ["--out", "no/such/folder/x.pb"], "no/such/folder"),
    ],
)
def test_bad_input_gets_one_line(run, quotes, tmp_path, content, options, message):
    path = tmp_path / "given.csv"
    path.write_text(quotes.read_text() if content is None else content)
    code, _, error = run("fit", path, *(path if each == "FILE" else each for each in options))
    assert code == 1
    assert len(error.splitlines()) == 1
    assert message in error


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import volsmith", "numpy"),
        (
            "from volsmith.cli.main import *; application()(['--help'], standalone_mode=False)",
            "numpy",
        ),
        (
            "import volsmith; volsmith.fit(volsmith.Chain.from_quotes(**QUOTES)).price(1, 1, True)",
            "scipy",
        ),
    ],
)
def test_nothing_heavy_is_loaded_before_it_is_needed(code, unwanted):
    script = f"""
import datetime, sys
QUOTES = dict(
    underlying="XYZ", as_of=datetime.datetime(2025, 1, 2, tzinfo=datetime.UTC), spot=100,
    expiry=[datetime.date(2025, 6, 20)] * 2, strike=[100, 100], is_call=[True, False],
    bid=[5.0, 4.0], ask=[5.1, 4.1], exercise="american",
)
{code}
print(*sys.modules)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(printed.stdout.splitlines()[-1].split())
    assert not loaded & {"ray", "plotly", "sqlalchemy", "polars", "grpc", unwanted}
