import json

import pytest
import typer
from typer.testing import CliRunner

from tests.readers.sample import CLEAN
from volsmith.cli.chain_options import ChainOptions
from volsmith.cli.commands import inspect
from volsmith.errors import InputError


@pytest.fixture
def quotes(tmp_path):
    path = tmp_path / "quotes.csv"
    text = CLEAN.replace("bid", "Kauf").replace("volume", "[red]\x1b[2J")
    path.write_text(text.replace(",900,", ",-900,", 1))
    return path


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect.command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_inspect_shows_columns_and_what_was_set_aside(quotes):
    output = run(quotes)
    assert "Not used: Kauf, [red]?[2J" in output
    assert "28 in the file, 27 read" in output
    assert "1 set aside: no positive strike" in output


def test_options_reach_the_reader(quotes):
    options = ["--column", "Kauf=bid", "--as-of", "2025-03-13T14:30-04:00", "--spot", 990]
    (chain,) = json.loads(run(quotes, *options, "--exercise", "european", "--json"))["chains"]
    assert (chain["as_of"], chain["spot"]) == ("2025-03-13T14:30:00-04:00", 990)
    assert (chain["exercise"], chain["two_sided"]) == ("european", 27)


def test_rate_and_dividends_can_be_typed(quotes):
    chain = ChainOptions(rates="4.5%", dividends="none").chain(quotes)
    assert (chain.rates.zero_rate(1.0), chain.dividends.dividends) == (0.045, ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ChainOptions(rates="5.3"), "percentage"),
        (ChainOptions(as_of="2025-03-14 14:30"), "with its offset"),
        (ChainOptions(column=["bid"]), "NAME=MEANING"),
    ],
)
def test_mistyped_option_says_what_it_takes(quotes, options, message):
    with pytest.raises(InputError, match=message):
        options.chain(quotes)
