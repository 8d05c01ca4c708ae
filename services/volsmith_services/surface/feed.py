"""The store's changes, as they reach this replica's cache and its watchers."""

import re
import threading
import time
from collections.abc import Iterator

from volsmith.errors import InputError, ServiceError
from volsmith.v1.surface_service_pb2 import WatchSurfacesRequest, WatchSurfacesResponse
from volsmith_services.runtime.calls import Call, require_at_most
from volsmith_services.runtime.health import stopping
from volsmith_services.runtime.surface_cache import SurfaceCache
from volsmith_services.store.surfaces import Position, StoredSurface, SurfaceStore

# How soon a replica hears of what another published. Its own writes show at once.
POLL_SECONDS = 0.15
_HEARTBEAT_SECONDS = 5.0
_WAKE_SECONDS = 0.25
_PAGE = 32
_MAX_WATCHED = 10_000
_TOKEN = re.compile(r"([0-9a-f]{16})-([0-9]{1,18})")


class Feed:
    def __init__(self, store: SurfaceStore, cache: SurfaceCache, draining: threading.Event) -> None:
        self._store = store
        self._cache = cache
        self._draining = draining
        self._position = Position("", 0)
        self._polling = threading.Lock()
        self._moved = threading.Condition()

    def catch_up(self) -> None:
        """Brings the cache up to date with the store, and wakes the watchers."""
        with self._polling:
            known, now = self._position, self._store.position()
            if now == known:
                return
            if not _leads_to(known, now):
                self._cache.clear()
                known = Position(now.identity, 0)
            for change in self._changes(known.revision, now.revision, True, True):
                self._cache.apply(change.entry, change.calibration)
            with self._moved:
                self._position = now
                self._moved.notify_all()

    def watch(self, request: WatchSurfacesRequest, call: Call) -> Iterator[WatchSurfacesResponse]:
        require_at_most(_MAX_WATCHED, len(request.underlyings), "underlyings", "underlyings")
        wanted = set(request.underlyings)
        resumed = _position_of(request.resume_token) if request.resume_token else None
        now = self._store.position()
        only_current = request.include_current and resumed is None
        sent = resumed or (Position(now.identity, 0) if only_current else now)
        heartbeat_due = 0.0
        while True:
            if not _leads_to(sent, now):
                raise ServiceError(
                    "The store has been replaced since that token. Start again without one.",
                    "OUT_OF_RANGE",
                )
            for change in self._changes(
                sent.revision, now.revision, only_current, request.include_calibrations
            ):
                if not wanted or change.entry.version.underlying in wanted:
                    yield _event(change, now.identity)
            sent, only_current = now, False
            if time.monotonic() >= heartbeat_due:
                yield WatchSurfacesResponse(resume_token=_token(sent))
                heartbeat_due = time.monotonic() + _HEARTBEAT_SECONDS
            self._wait_beyond(sent, heartbeat_due, call)
            now = self._store.position()

    def _wait_beyond(self, sent: Position, until: float, call: Call) -> None:
        with self._moved:
            while True:
                call.check()
                if self._draining.is_set():
                    raise stopping()
                if self._position.revision > sent.revision or time.monotonic() >= until:
                    return
                self._moved.wait(_WAKE_SECONDS)

    def _changes(
        self, after: int, until: int, only_current: bool, with_calibrations: bool
    ) -> Iterator[StoredSurface]:
        while after < until:
            page = self._store.changes(after, until, _PAGE, only_current, with_calibrations)
            yield from page
            after = page[-1].revision if len(page) == _PAGE else until


def _leads_to(earlier: Position, later: Position) -> bool:
    """False if the database was replaced, or restored from a backup."""
    return earlier.identity == later.identity and earlier.revision <= later.revision


def _event(change: StoredSurface, identity: str) -> WatchSurfacesResponse:
    token = _token(Position(identity, change.revision))
    event = WatchSurfacesResponse(entry=change.entry, resume_token=token)
    if change.calibration:
        event.calibration.ParseFromString(change.calibration)
    return event


def _token(position: Position) -> str:
    return f"{position.identity}-{position.revision}"


def _position_of(token: str) -> Position:
    if not (parts := _TOKEN.fullmatch(token)):
        raise InputError("The resume token is not one that this service gave.", "resume_token")
    return Position(parts[1], int(parts[2]))
