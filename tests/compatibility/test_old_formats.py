"""Saved surfaces and stores from every release still open, and still mean the same."""

import contextlib
import dataclasses
import json
import shutil
import sqlite3
from datetime import timedelta

import psycopg
import pytest

import volsmith
from tests.compatibility.freeze import HERE, STOCK, readings, snapshots
from tests.servers import Postgres, Server
from tests.values import assert_same
from volsmith.calibration.registry import MODEL_NAMES

RELEASES = sorted(path.parent for path in HERE.glob("*/expected.json"))
EXPECTED = {
    release / name: values
    for release in RELEASES
    for name, values in json.loads((release / "expected.json").read_text()).items()
}


def assert_reads_as(surface, path):
    found = readings(surface)
    for name, values in EXPECTED[path].items():
        assert found[name] == pytest.approx(values, rel=1e-7), name


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_surface_gives_the_vols_that_it_gave(path):
    assert_reads_as(volsmith.load_surface(path), path)


def test_every_model_has_a_saved_surface():
    assert {path.stem for path in EXPECTED} >= set(MODEL_NAMES)


@contextlib.contextmanager
def on_sqlite(frozen):
    yield f"sqlite:///{frozen}"


@contextlib.contextmanager
def on_postgres(frozen):
    """Both stores are made by the same SQL, so the one file serves for both."""
    with Postgres() as postgres, contextlib.closing(sqlite3.connect(frozen)) as source:
        url = postgres.new_database()
        with psycopg.connect(url) as target:
            schema = "SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL"
            for kind, name, statement in source.execute(f"{schema} ORDER BY type DESC").fetchall():
                target.execute(statement)
                for row in source.execute(f"SELECT * FROM {name}") if kind == "table" else ():
                    target.execute(
                        f"INSERT INTO {name} VALUES ({','.join(['%s'] * len(row))})", row
                    )
        yield url


@pytest.mark.parametrize("opened", [on_sqlite, on_postgres])
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_store_serves_its_surfaces_and_carries_on(release, opened, tmp_path):
    state = volsmith.load_forward_state(release / "state.bin")
    with (
        opened(shutil.copy(release / "store.sqlite", tmp_path)) as url,
        Server("all", tmp_path, store=url) as server,
        volsmith.Client(server.address) as client,
    ):
        latest = client.get_surface(STOCK, quotes=True)
        assert_reads_as(latest, release / "stock.json")
        assert_same(latest.calibration, volsmith.load_surface(release / "stock.json").calibration)
        assert (latest.version, client.get_surface(STOCK, reference=True).version) == (2, 1)
        assert_same(client.get_forwards(STOCK).state, state)

        chain = dataclasses.replace(snapshots()[2], as_of=state.as_of + timedelta(minutes=5))
        following = client.calibrate(chain)
        assert following.version == 3
        assert_same(following.calibration, volsmith.fit(chain, state=state).calibration)
