import csv
import json
from datetime import timedelta

import pytest
from typer.testing import CliRunner

import volsmith
from tests.forwards.markets import NOW, european, forward
from volsmith.api.forwards import load_forward_state
from volsmith.cli.main import application
from volsmith.errors import InputError


def write(path, *instants):
    lines = ["underlying,as_of,expiry,type,strike,bid,ask"]
    for chain in (european(as_of=instant) for instant in instants):
        rows = zip(chain.settlement, chain.is_call, chain.strike, chain.bid, chain.ask, strict=True)
        lines += [
            f"XYZ,{chain.as_of.isoformat()},{str(when)[:10]},{'PC'[int(call)]},{k},{bid},{ask}"
            for when, call, k, bid, ask in rows
        ]
    path.write_text("\n".join(lines))
    return path


def run(*arguments):
    words = ["forwards", *map(str, arguments), "--exercise", "european"]
    return CliRunner().invoke(application(), words, catch_exceptions=False).stdout


def test_the_table_and_the_json_hold_each_expirys_forward(tmp_path):
    quotes = write(tmp_path / "quotes.csv", NOW)
    expiries = json.loads(run(quotes, "--json"))["expiries"]
    text = run(quotes)
    assert len(expiries) == text.count("parity\n") == 4
    for each in expiries:
        assert each["forward"] == pytest.approx(forward(each["years"]), abs=0.01)
        assert f"{each['forward']:.3f}" in text


def test_a_series_is_smoothed_in_order_and_its_state_goes_on_to_the_next_run(tmp_path):
    first, second, third = (NOW + timedelta(minutes=5 * n) for n in range(3))
    state, table = tmp_path / "state.pb", tmp_path / "table.csv"
    run(write(tmp_path / "two.csv", second, first), "--state", state, "--out", table)
    run(write(tmp_path / "next.csv", third), "--state", state)
    saved = load_forward_state(state)
    assert (saved.as_of, saved.filters[-1].variance) == (third, pytest.approx(1 / 3, abs=0.01))
    assert len(list(csv.DictReader(table.read_text().splitlines()))) == 8


def test_futures_give_the_spot_in_extended_hours(tmp_path):
    volsmith.fit(european()).save(tmp_path / "close.pb")
    quotes = write(tmp_path / "night.csv", NOW + timedelta(hours=14))
    options = ["--futures", 100.11, "--futures-expiry", "2025-03-21"]
    result = json.loads(run(quotes, *options, "--last-session", tmp_path / "close.pb", "--json"))
    assert result["stated_spot"] == pytest.approx(100, abs=0.01)
    with pytest.raises(InputError, match="all three"):
        run(quotes, *options)


def test_the_state_may_not_overwrite_the_quotes(tmp_path):
    quotes = write(tmp_path / "quotes.csv", NOW)
    with pytest.raises(InputError, match="overwritten"):
        run(quotes, "--state", quotes)
