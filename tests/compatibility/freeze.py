"""Adds today's formats to the files that every later version must open.

    python -m tests.compatibility.freeze NAME

Run it for a release that changes a message or the schema. A released folder is never made again.
All of the data is simulated.
"""

import contextlib
import json
import sqlite3
import sys
import tempfile
from pathlib import Path

import volsmith
from tests.servers import Server
from volsmith.calibration.registry import MODEL_NAMES
from volsmith.simulation.series import simulate_series

HERE = Path(__file__).parent
STOCK = "SIMULATED-STOCK"


def snapshots():
    markets = simulate_series(3, stock=True, expiries=4, strikes=7, disclose=True)
    return [market.chain for market in markets]


def readings(surface):
    """Before, between and after the expiries, near the money and in both wings."""
    years = [0.01, 0.3, 4.0]
    strikes = [[surface.spot * moneyness] for moneyness in (0.6, 0.97, 1.3)]
    return {
        "forward": surface.forward(years).tolist(),
        "discount": surface.discount(years).tolist(),
        "vol": surface.vol(strikes, years).ravel().tolist(),
        "certified": surface.diagnostics.certified,
    }


def freeze(folder):
    folder.mkdir()
    chain, expected = volsmith.simulate(expiries=3, strikes=11).chain, {}
    for model in MODEL_NAMES:
        surface = volsmith.fit(chain, model)
        surface.save(folder / f"{model}.pb")
        expected[f"{model}.pb"] = readings(surface)
    with tempfile.TemporaryDirectory() as scratch:
        with Server("all", scratch) as server, volsmith.Client(server.address) as client:
            first, second = (client.calibrate(each) for each in snapshots()[:2])
            client.mark_reference(STOCK, first.version)
        with contextlib.closing(sqlite3.connect(f"{scratch}/store.db")) as database:
            database.execute("VACUUM INTO ?", [str(folder / "store.sqlite")])
    second.save(folder / "stock.json")
    volsmith.save_forward_state(second.diagnostics.forwards.state, folder / "state.bin")
    expected["stock.json"] = readings(second)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in expected.items())
    (folder / "expected.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    freeze(HERE / sys.argv[1])
