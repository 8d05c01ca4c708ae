"""Records a store in today's schema, which every later version must open.

    python -m tests.compatibility.stores

Run it after adding a migration. A released folder is never made again. The data is simulated.
"""

import contextlib
import json
import sqlite3
import tempfile
from pathlib import Path

import volsmith
from tests.servers import Server
from volsmith.simulation.series import simulate_series
from volsmith_services.store.migrations import MIGRATIONS

STORED = Path(__file__).with_name("stored")
CURRENT = STORED / f"schema-{len(MIGRATIONS)}"
STOCK = "SIMULATED-STOCK"


def snapshots():
    markets = simulate_series(3, stock=True, expiries=4, strikes=7, disclose=True)
    return [market.chain for market in markets]


def answers(client):
    latest = client.get_surface(STOCK, quotes=True)
    return {
        "versions": [latest.version, client.get_surface(STOCK, reference=True).version],
        "vols": latest.vol([90.0, 100.0, 115.0], [0.01, 0.3, 4.0]).tolist(),
        "bids": latest.diagnostics.quotes.bid.tolist(),
        "dividends": [each.dividend for each in client.get_forwards(STOCK).state.filters],
    }


def record():
    CURRENT.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        with Server("all", scratch) as server, volsmith.Client(server.address) as client:
            for chain in snapshots()[:2]:
                client.calibrate(chain)
            client.mark_reference(STOCK, 1)
            (CURRENT / "answers.json").write_text(json.dumps(answers(client)) + "\n")
        with contextlib.closing(sqlite3.connect(f"{scratch}/store.db")) as database:
            database.execute("VACUUM INTO ?", [str(CURRENT / "store.sqlite")])


if __name__ == "__main__":
    record()
