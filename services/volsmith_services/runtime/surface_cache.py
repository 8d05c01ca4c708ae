"""Surfaces in memory, kept current by a stream of new versions.

The surface service fills one from its store, and the pricing service from the surface service.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import TYPE_CHECKING

from volsmith.errors import InputError, ServiceError
from volsmith.market.chain import check_underlying
from volsmith.v1.surface_service_pb2 import GetSurfaceResponse
from volsmith.v1.versions_pb2 import SurfaceEntry, SurfaceSelector, SurfaceVersion
from volsmith.wire.fields import framed, instant_of
from volsmith_services.runtime import metrics
from volsmith_services.runtime.calls import Call, Lane
from volsmith_services.runtime.settings import Settings

if TYPE_CHECKING:
    from volsmith.calibration.result import Calibration

# A surface's memory, decoded, against its size on the wire. About 5 for SPX, and more if small.
_EXPANSION = 8

# The version and serialized calibration that a selector names, from behind the cache.
Fetch = Callable[[str, SurfaceSelector, Call], tuple[SurfaceVersion, bytes]]


class CachedSurface:
    """`response` is a serialized GetSurfaceResponse that lacks only the age."""

    __slots__ = ("_calibration", "as_of_seconds", "is_pinned", "rank", "response", "version")

    def __init__(self, version: SurfaceVersion, calibration: bytes) -> None:
        self.version = _detached(version)
        self.rank = _rank(version)
        self.as_of_seconds = self.rank[0] / 1e6
        self.response = GetSurfaceResponse(version=version).SerializeToString() + framed(
            GetSurfaceResponse.CALIBRATION_FIELD_NUMBER, calibration
        )
        # Whether anyone has asked for it by number, and so may want it after it is superseded.
        self.is_pinned = False
        self._calibration: Calibration | None = None

    @property
    def age_seconds(self) -> float:
        return time.time() - self.as_of_seconds

    @property
    def is_decoded(self) -> bool:
        return self._calibration is not None

    @property
    def calibration(self) -> "Calibration":
        return self._calibration or self.decode()

    def decode(self) -> "Calibration":
        from volsmith.wire.calibrations import decode_calibration

        message = GetSurfaceResponse.FromString(self.response).calibration
        self._calibration = decode_calibration(message)
        return self._calibration


class SurfaceCache:
    """Drops the least recently used surfaces past its budget, but remembers which are latest."""

    def __init__(self, fetch: Fetch, settings: Settings) -> None:
        self._fetch = fetch
        self._max_bytes = settings.cache_megabytes * 2**20
        # Reads that wait on a source that hangs must not take the threads of those that needn't.
        self.misses = Lane(settings.max_concurrent_calls // 2, "reads from behind the cache")
        self._bytes = 0
        self._surfaces: OrderedDict[tuple[str, int], CachedSurface] = OrderedDict()
        self._latest: dict[str, SurfaceVersion] = {}
        self._references: dict[str, int] = {}
        self._lock = threading.Lock()

    def get(self, underlying: str, selector: SurfaceSelector, call: Call) -> CachedSurface:
        choice = selector.WhichOneof("choice")
        key = (underlying, self._known_version(underlying, selector, choice))
        with self._lock:
            if surface := self._surfaces.get(key):
                self._surfaces.move_to_end(key)
        surface = surface or self._load(underlying, selector, call)
        surface.is_pinned |= choice == "version"
        if selector.HasField("max_age_seconds"):
            _require_fresh(surface, selector.max_age_seconds)
        return surface

    def apply(self, entry: SurfaceEntry, calibration: bytes) -> None:
        """Takes in one event of the stream."""
        if not (entry.is_latest or entry.is_reference):
            return
        underlying = entry.version.underlying
        surface = CachedSurface(entry.version, calibration)
        latest = self._latest.get(underlying)
        replaced = latest and self._surfaces.get((underlying, latest.version))
        if replaced and replaced.is_decoded:  # It is in use, so spare the next caller the wait.
            surface.decode()
        with self._lock:
            if entry.is_reference:
                self._references[underlying] = entry.version.version
            self._keep(surface, entry.is_latest)

    def clear(self) -> None:
        with self._lock:
            self._surfaces.clear()
            self._latest.clear()
            self._references.clear()
            self._bytes = 0

    def latest_versions(self) -> list[SurfaceVersion]:
        with self._lock:
            return list(self._latest.values())

    def _known_version(self, underlying: str, selector: SurfaceSelector, choice: str | None) -> int:
        """The version that a selector means, or 0 if only the source can say."""
        if choice == "version":
            return selector.version
        if selector.reference:
            return self._references.get(underlying, 0)
        latest = self._latest.get(underlying)
        # A version that becomes latest has the highest number so far, so these only rise.
        if latest is None or latest.version < selector.min_version:
            return 0
        if choice == "as_of":
            instant_of(selector.as_of, "selector.as_of")
            return latest.version if selector.as_of.ToMicroseconds() >= _rank(latest)[0] else 0
        return latest.version

    def _load(self, underlying: str, selector: SurfaceSelector, call: Call) -> CachedSurface:
        check_underlying(underlying)
        if selector.HasField("as_of"):
            instant_of(selector.as_of, "selector.as_of")
        metrics.CACHE_MISSES.inc()
        with self.misses.slot():
            surface = CachedSurface(*self._fetch(underlying, selector, call))
        is_latest = not (
            selector.HasField("version") or selector.HasField("as_of") or selector.reference
        )
        with self._lock:
            return self._keep(surface, is_latest)

    def _keep(self, surface: CachedSurface, is_latest: bool) -> CachedSurface:
        underlying = surface.version.underlying
        key = (underlying, surface.version.version)
        if key not in self._surfaces:
            self._surfaces[key] = surface
            self._bytes += _weight(surface)
        surface = self._surfaces[key]
        previous = self._latest.get(underlying)
        if is_latest and (previous is None or _rank(previous) < surface.rank):
            self._latest[underlying] = surface.version
            if previous and previous.version != self._references.get(underlying):
                self._drop_unless_pinned((underlying, previous.version))
        while self._bytes > self._max_bytes and len(self._surfaces) > 1:
            self._bytes -= _weight(self._surfaces.popitem(last=False)[1])
        metrics.CACHE_BYTES.set(self._bytes)
        return surface

    def _drop_unless_pinned(self, key: tuple[str, int]) -> None:
        if key in self._surfaces and not self._surfaces[key].is_pinned:
            self._bytes -= _weight(self._surfaces.pop(key))


def _require_fresh(surface: CachedSurface, max_age_seconds: float) -> None:
    if not max_age_seconds >= 0:
        raise InputError("The maximum age must be zero or more.", "selector.max_age_seconds")
    if (age := surface.age_seconds) > max_age_seconds:
        raise ServiceError(
            f"The surface of {surface.version.underlying} is {age:,.0f} s old, over the maximum "
            f"age of {max_age_seconds:g} s.",
            "FAILED_PRECONDITION",
        )


def _rank(version: SurfaceVersion) -> tuple[int, int]:
    return version.as_of.ToMicroseconds(), version.version


def _weight(surface: CachedSurface) -> int:
    return _EXPANSION * len(surface.response)


def _detached(version: SurfaceVersion) -> SurfaceVersion:
    """A copy. Part of a message keeps the whole of that message in memory."""
    return SurfaceVersion.FromString(version.SerializeToString())
