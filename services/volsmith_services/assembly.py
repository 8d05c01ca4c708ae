"""Puts a process's services together. Each is imported only if it runs here."""

import functools
import time
from typing import TYPE_CHECKING

from google.protobuf.descriptor import ServiceDescriptor

from volsmith.errors import InputError
from volsmith.v1 import forward_service_pb2, surface_service_pb2
from volsmith_services.runtime.health import Dependency
from volsmith_services.runtime.peers import LocalPeer, Peer, RemotePeer
from volsmith_services.runtime.server import Application
from volsmith_services.runtime.settings import Settings, flag, variable
from volsmith_services.runtime.workers import Workers

if TYPE_CHECKING:
    from volsmith_services.store.database import Database

_PEERS: dict[str, ServiceDescriptor] = {
    "forwards": forward_service_pb2.DESCRIPTOR.services_by_name["ForwardService"],
    "surface": surface_service_pb2.DESCRIPTOR.services_by_name["SurfaceService"],
}
# Two processes that create one SQLite file at once can find it locked for a moment.
_SQLITE_ATTEMPTS, _SQLITE_PAUSE_SECONDS = 10, 0.1


def assemble(role: str, settings: Settings, application: Application) -> None:
    assembly = _Assembly(role, settings, application)
    for name in ("surface", "forwards", "calibration", "pricing") if role == "all" else (role,):
        getattr(assembly, f"add_{name}")()


def open_store(settings: Settings, migrate: bool) -> "Database":
    """A PostgreSQL that is down is left to be prepared later, but a bad file is a bad setting."""
    from volsmith_services.store import migrations
    from volsmith_services.store.database import Database, StoreUnavailableError

    database = Database(settings.store.get_secret_value())
    for _ in range(_SQLITE_ATTEMPTS):
        try:
            migrations.prepare(database, migrate)
            return database
        except StoreUnavailableError as error:
            if not database.is_sqlite:
                return database
            cause = error.__notes__[0]
            time.sleep(_SQLITE_PAUSE_SECONDS)
    raise InputError(f"The store {settings.store.get_secret_value()} can't be used: {cause}.")


class _Assembly:
    def __init__(self, role: str, settings: Settings, application: Application) -> None:
        self._role = role
        self._settings = settings
        self._application = application
        self._local: dict[str, tuple[Peer, list[Dependency]]] = {}

    def add_surface(self) -> None:
        from volsmith_services.surface.feed import POLL_SECONDS
        from volsmith_services.surface.service import SurfaceService

        service = SurfaceService(self._database, self._settings, self._application.draining)

        def poll() -> None:
            self._prepare_store()
            service.feed.catch_up()

        self._store.keep_probing(poll, POLL_SECONDS)
        self._application.cache = service.cache
        self._application.services[service] = [self._store]
        self._local["surface"] = (LocalPeer(service), [self._store])

    def add_forwards(self) -> None:
        from volsmith_services.forwards.service import ForwardService

        database = self._database
        service = ForwardService(database, self._workers, self._settings)

        def ping() -> None:
            self._prepare_store()
            with database.transaction() as transaction:
                transaction.run("SELECT 1")

        if "surface" not in self._local:
            self._store.keep_probing(ping)
        self._application.services[service] = [self._store]
        self._local["forwards"] = (LocalPeer(service), [self._store])

    def add_calibration(self) -> None:
        from volsmith_services.calibration.service import CalibrationService

        (forwards, first), (surfaces, second) = self._peer("forwards"), self._peer("surface")
        service = CalibrationService(forwards, surfaces, self._workers, self._settings)
        self._application.services[service] = [*first, *second]

    def add_pricing(self) -> None:
        from volsmith_services.pricing.follower import Follower
        from volsmith_services.pricing.service import PricingService

        if self._application.cache:
            cache, needs = self._application.cache, [self._store]
        else:
            follower = Follower(self._remote("surface"), self._settings)
            cache, needs = follower.cache, [follower.dependency]
        self._application.cache = cache
        self._application.services[PricingService(cache, self._settings)] = needs

    @functools.cached_property
    def _database(self) -> "Database":
        database = open_store(self._settings, self._settings.migrate)
        self._application.cleanup.callback(database.close)
        return database

    @functools.cached_property
    def _store(self) -> Dependency:
        return Dependency("store")

    @functools.cached_property
    def _workers(self) -> Workers:
        package = "forwards" if self._role == "forwards" else "calibration"
        workers = Workers(preload=[f"{__package__}.{package}.jobs"])
        self._application.cleanup.callback(workers.close)
        return workers

    def _prepare_store(self) -> None:
        from volsmith_services.store import migrations

        # After an outage too, since what comes back may be a new and empty database.
        if not (self._database.is_prepared and self._store.is_up):
            migrations.prepare(self._database, self._settings.migrate)

    def _peer(self, name: str) -> tuple[Peer, list[Dependency]]:
        if name in self._local:
            return self._local[name]
        peer, dependency = self._remote(name), Dependency(name)
        dependency.keep_probing(peer.require_healthy)
        return peer, [dependency]

    def _remote(self, name: str) -> RemotePeer:
        setting = f"{name}_address"
        if not (address := getattr(self._settings, setting)):
            raise InputError(
                f"The {self._role} service needs the {name} service. Pass {flag(setting)} "
                f"HOST:PORT, or set {variable(setting)}."
            )
        return RemotePeer(_PEERS[name], address, self._settings)
