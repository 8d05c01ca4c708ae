import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from volsmith.errors import InputError, NotFoundError
from volsmith.v1.forwards_pb2 import ImpliedForwards
from volsmith.v1.versions_pb2 import SurfaceSelector, SurfaceVersion
from volsmith_services.assembly import open_store
from volsmith_services.runtime.settings import Settings
from volsmith_services.store import migrations
from volsmith_services.store.database import Database, StoreUnavailableError
from volsmith_services.store.forwards import ForwardRecord, ForwardStore
from volsmith_services.store.surfaces import Retention, SurfaceStore


@pytest.fixture
def database(store_url):
    opened = Database(store_url)
    migrations.prepare(opened)
    yield opened
    opened.close()


def publish(store, seconds, content=None, underlying="X"):
    summary = SurfaceVersion(underlying=underlying, as_of={"seconds": seconds})
    return store.publish(summary, content or f"surface {seconds}".encode(), b"quotes")


def chosen(store, **choice):
    return store.get("X", SurfaceSelector(**choice)).entry.version.version


def kept(store):
    return [stored.entry.version.version for stored in store.versions("X", 10**6, 100)]


def test_versions_are_found_as_latest_by_number_by_time_and_as_the_reference(database):
    store = SurfaceStore(database, Retention())
    for seconds in (100, 200, 300):
        publish(store, seconds)
    store.mark_reference("X", 1)
    assert (chosen(store), chosen(store, version=2), chosen(store, reference=True)) == (3, 2, 1)
    assert [chosen(store, as_of={"seconds": s}) for s in (100, 299, 999)] == [1, 2, 3]
    assert store.get("X", SurfaceSelector(version=2)).calibration == b"surface 200"
    assert store.quotes("X", 2) == b"quotes"
    for choice in ({"version": 4}, {"as_of": {"seconds": 99}}):
        with pytest.raises(NotFoundError):
            chosen(store, **choice)


def test_marking_a_missing_version_leaves_the_reference_alone(database):
    store = SurfaceStore(database, Retention())
    publish(store, 100)
    store.mark_reference("X", 1)
    with pytest.raises(NotFoundError):
        store.mark_reference("X", 9)
    assert chosen(store, reference=True) == 1


def test_publishing_twice_gives_one_version(database):
    store = SurfaceStore(database, Retention())
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda _: publish(store, 100), range(8)))
    assert {entry.version.version for entry, _ in results} == {1}
    assert sum(created for _, created in results) == 1


def test_a_late_snapshot_never_becomes_latest_but_a_refit_does(database):
    store = SurfaceStore(database, Retention())
    publish(store, 200)
    assert not publish(store, 100)[0].is_latest
    assert chosen(store) == 1
    assert publish(store, 200, b"refit")[0].is_latest
    assert (chosen(store), chosen(store, as_of={"seconds": 150})) == (3, 2)


def test_concurrent_writers_get_unbroken_numbers(database):
    store = SurfaceStore(database, Retention())
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda seconds: publish(store, seconds), range(24)))
    assert kept(store) == list(range(24, 0, -1))
    assert store.get("X", SurfaceSelector()).entry.version.as_of.seconds == 23


def test_retention_spares_the_latest_and_the_reference(database):
    store = SurfaceStore(database, Retention(versions=2))
    publish(store, 100)
    store.mark_reference("X", 1)
    for seconds in (900, 200, 300, 400):
        publish(store, seconds)
    assert kept(store) == [5, 4, 2, 1]


def test_retention_by_age_goes_by_the_time_of_publishing(database, monkeypatch):
    store = SurfaceStore(database, Retention(days=1))
    publish(store, 100)
    publish(store, 200)
    assert kept(store) == [2, 1]
    later = time.time() + 2 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    publish(store, 300)
    assert kept(store) == [3]


def test_only_one_of_many_racers_applies_a_kalman_update(database):
    store = ForwardStore(database)
    for revision in (1, 2):
        record = ForwardRecord(revision, "XNYS", ImpliedForwards(underlying="X"), None)
        with ThreadPoolExecutor(4) as threads:
            assert sum(threads.map(store.put, [record] * 8)) == 1
    assert store.get("X").revision == 2


def test_many_servers_can_migrate_at_once(store_url):
    def migrate(_):
        opened = open_store(Settings(store=store_url), migrate=True)
        try:
            return SurfaceStore(opened, Retention()).position()
        finally:
            opened.close()

    with ThreadPoolExecutor(6) as threads:
        assert len(set(threads.map(migrate, range(6)))) == 1


def test_a_later_step_is_applied_once_and_a_failed_one_leaves_nothing(database, monkeypatch):
    steps = migrations.MIGRATIONS
    step = ("CREATE TABLE later (id INTEGER)",)
    monkeypatch.setattr(migrations, "MIGRATIONS", (*steps, (*step, "NOT SQL")))
    with pytest.raises(StoreUnavailableError):
        migrations.prepare(database)
    monkeypatch.setattr(migrations, "MIGRATIONS", (*steps, step))
    with pytest.raises(StoreUnavailableError):
        migrations.prepare(database, migrate=False)
    assert migrations.prepare(database) == migrations.prepare(database) == len(steps) + 1
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    with pytest.raises(InputError, match="Upgrade Volsmith"):
        migrations.prepare(database)
