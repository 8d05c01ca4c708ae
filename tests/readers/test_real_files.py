"""Every real file that the market data's manifest lists is read whole."""

import csv
from datetime import date

from volsmith.readers.chains import read_file
from volsmith.readers.dividends import read_dividends
from volsmith.readers.rates import read_rates


def manifest(folder):
    with (folder / "MANIFEST.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def test_every_contract_is_kept_or_set_aside(market_data):
    for entry in manifest(market_data):
        if entry["expiries"] == "-":
            continue
        facts = {}
        if "expiry not in file" in entry["quirks"]:
            facts = {"as_of": date(2025, 12, 4), "expiry": date(2025, 12, 9)}
        reading = read_file(market_data / entry["file"], **facts)
        contracts = int(entry["rows"]) * (2 if "side by side" in reading.layout else 1)
        kept = sum(map(len, reading.chains))
        assert kept + sum(reading.set_aside.values()) == contracts, entry["file"]
        assert all(
            "again" in why or "repeat" in why or "exchange" in why for why in reading.set_aside
        )
        days = {day for chain in reading.chains for day in chain.settlement.astype("M8[D]")}
        assert len(days) == int(entry["expiries"]), entry["file"]
        assert entry["exercise style"].lower().startswith(reading.chains[0].exercise), entry["file"]


def test_every_dividend_and_rate_file_is_read(market_data):
    for entry in manifest(market_data):
        path = market_data / entry["file"]
        if "dividends" in entry["vendor layout"]:
            assert len(read_dividends(path).dividends) == int(entry["rows"])
        elif "treasury" in entry["vendor layout"]:
            for day in entry["quote date/time"].split(".."):
                assert 0.03 < read_rates(path, date.fromisoformat(day)).zero_rate(2.0) < 0.09
