"""A store in any released schema still opens, serves what it held, and takes new snapshots."""

import contextlib
import json
import shutil
import sqlite3

import psycopg
import pytest

import volsmith
from tests.compatibility.stores import CURRENT, STOCK, STORED, answers, snapshots
from tests.servers import Postgres, Server
from tests.values import assert_same


@contextlib.contextmanager
def on_sqlite(file):
    yield f"sqlite:///{file}"


@contextlib.contextmanager
def on_postgres(file):
    """Both stores are made by the same SQL, so the one file serves for both."""
    with Postgres() as postgres, contextlib.closing(sqlite3.connect(file)) as source:
        url = postgres.new_database()
        with psycopg.connect(url) as target:
            schema = "SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL"
            for kind, name, statement in source.execute(f"{schema} ORDER BY type DESC").fetchall():
                target.execute(statement)
                for row in source.execute(f"SELECT * FROM {name}") if kind == "table" else ():
                    places = ", ".join(["%s"] * len(row))
                    target.execute(f"INSERT INTO {name} VALUES ({places})", row)
        yield url


@pytest.mark.parametrize("opened", [on_sqlite, on_postgres])
@pytest.mark.parametrize("folder", sorted(STORED.glob("schema-*")), ids=lambda path: path.name)
def test_a_store_serves_what_it_held_and_carries_on(folder, opened, tmp_path):
    with (
        opened(shutil.copy(folder / "store.sqlite", tmp_path)) as url,
        Server("all", tmp_path, store=url) as server,
        volsmith.Client(server.address) as client,
    ):
        found = answers(client)
        for name, values in json.loads((folder / "answers.json").read_text()).items():
            assert found[name] == pytest.approx(values, rel=1e-9, nan_ok=True), name

        chain, state = snapshots()[2], client.get_forwards(STOCK).state
        following = client.calibrate(chain)
        assert following.version == 3
        assert_same(following.calibration, volsmith.fit(chain, state=state).calibration)


def test_the_current_schema_has_its_store():
    assert CURRENT.is_dir(), "run `python -m tests.compatibility.stores`"
