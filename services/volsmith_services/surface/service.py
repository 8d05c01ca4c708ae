"""The calls of SurfaceService."""

import base64
import binascii
import contextlib
import struct
import threading
from collections.abc import Iterator

from volsmith.errors import InputError
from volsmith.market.chain import check_underlying
from volsmith.v1 import surface_pb2
from volsmith.v1 import surface_service_pb2 as pb
from volsmith.v1.versions_pb2 import SurfaceSelector, SurfaceVersion
from volsmith.wire import calibrations
from volsmith_services.runtime.calls import Call, Lane, Role, Turn, rpc
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.surface_cache import SurfaceCache
from volsmith_services.store.database import Database, StoreUnavailableError
from volsmith_services.store.surfaces import Retention, SurfaceStore
from volsmith_services.surface import evaluation
from volsmith_services.surface.feed import Feed

_DEFAULT_PAGE, _LARGEST_PAGE = 100, 1_000
_NO_VERSION_YET = 2**62
# The age as a field of its own, to append to a cached response: a tag, then a 64-bit value.
_AGE_FIELD = struct.Struct("<Bd")
_AGE_TAG = pb.GetSurfaceResponse.AGE_SECONDS_FIELD_NUMBER << 3 | 1


class SurfaceService:
    descriptor = pb.DESCRIPTOR.services_by_name["SurfaceService"]

    def __init__(self, database: Database, settings: Settings, draining: threading.Event) -> None:
        self._store = SurfaceStore(database, Retention(settings.keep_versions, settings.keep_days))
        self._settings = settings
        self._max_points = settings.max_grid_points
        self._writes = Lane(settings.slow_calls, "writes in progress")
        self._analytics = Lane(settings.slow_calls, "analytics in progress")
        self._lookups = Turn()
        self.cache = SurfaceCache(self._fetch, settings)
        self.feed = Feed(self._store, self.cache, draining)

    @rpc(Role.WRITE)
    def PublishSurface(
        self, request: pb.PublishSurfaceRequest, call: Call
    ) -> pb.PublishSurfaceResponse:
        with self._writes.slot():
            summary, message = _validated(request.calibration)
            self._settings.refuse_future(summary.as_of.seconds, "calibration.surface.as_of")
            quotes = None
            if message.diagnostics.HasField("quotes"):
                quotes = message.diagnostics.quotes.SerializeToString()
                message.diagnostics.ClearField("quotes")
            call.check()
            entry, created = self._store.publish(
                summary, message.SerializeToString(deterministic=True), quotes
            )
            self._show_writes()
        return pb.PublishSurfaceResponse(entry=entry, created=created)

    @rpc(Role.WRITE)
    def MarkReferenceSurface(
        self, request: pb.MarkReferenceSurfaceRequest, call: Call
    ) -> pb.MarkReferenceSurfaceResponse:
        check_underlying(request.underlying)
        with self._writes.slot():
            entry = self._store.mark_reference(request.underlying, request.version)
            self._show_writes()
        return pb.MarkReferenceSurfaceResponse(entry=entry)

    @rpc(Role.READ)
    def GetSurface(
        self, request: pb.GetSurfaceRequest, call: Call
    ) -> pb.GetSurfaceResponse | bytes:
        cached = self.cache.get(request.underlying, request.selector, call)
        if not (request.include_quotes or request.omit_calibration or request.HasField("grid")):
            return cached.response + _AGE_FIELD.pack(_AGE_TAG, cached.age_seconds)
        response = pb.GetSurfaceResponse(version=cached.version, age_seconds=cached.age_seconds)
        if request.HasField("grid"):
            with self._analytics.slot():
                grid = evaluation.vol_grid(cached.calibration, request.grid, self._max_points)
            response.grid.CopyFrom(grid)
        if not request.omit_calibration:
            response.MergeFromString(cached.response)
        if request.include_quotes and not request.omit_calibration:
            with self.cache.misses.slot():
                quotes = self._store.quotes(request.underlying, cached.version.version)
            if quotes:
                response.calibration.diagnostics.quotes.ParseFromString(quotes)
        return response

    @rpc(Role.READ)
    def EvaluateSurface(
        self, request: pb.EvaluateSurfaceRequest, call: Call
    ) -> pb.EvaluateSurfaceResponse:
        cached = self.cache.get(request.underlying, request.selector, call)
        with self._lookups.taken() if evaluation.is_lookup(request) else self._analytics.slot():
            response = evaluation.evaluate(cached.calibration, request, self._max_points, call)
        response.version.CopyFrom(cached.version)
        response.age_seconds = cached.age_seconds
        return response

    @rpc(Role.READ)
    def ListSurfaces(self, request: pb.ListSurfacesRequest, call: Call) -> pb.ListSurfacesResponse:
        if request.page_size < 0:
            raise InputError("page_size must be zero or more.", "page_size")
        size = min(request.page_size or _DEFAULT_PAGE, _LARGEST_PAGE)
        name, number = _bookmark(request)
        with self.cache.misses.slot():
            if request.underlying:
                check_underlying(request.underlying)
                found = self._store.versions(request.underlying, number, size + 1)
            else:
                found = self._store.latest(name, size + 1)
        response = pb.ListSurfacesResponse(entries=[stored.entry for stored in found[:size]])
        if len(found) > size:
            last = response.entries[-1].version
            bookmark = f"{last.version} {last.underlying}".encode()
            response.next_page_token = base64.urlsafe_b64encode(bookmark).decode()
        return response

    @rpc(Role.READ)
    def WatchSurfaces(
        self, request: pb.WatchSurfacesRequest, call: Call
    ) -> Iterator[pb.WatchSurfacesResponse]:
        return self.feed.watch(request, call)

    def _fetch(
        self, underlying: str, selector: SurfaceSelector, call: Call
    ) -> tuple[SurfaceVersion, bytes]:
        stored = self._store.get(underlying, selector)
        return stored.entry.version, stored.calibration

    def _show_writes(self) -> None:
        # The write is durable already, and the next poll will bring it if this can't.
        with contextlib.suppress(StoreUnavailableError):
            self.feed.catch_up()


def _validated(message: surface_pb2.Calibration) -> tuple[SurfaceVersion, surface_pb2.Calibration]:
    """What is stored is encoded afresh from the checked value, so it holds nothing unchecked."""
    calibration = calibrations.decode_calibration(message)
    surface, diagnostics = calibration.surface, calibration.diagnostics
    if message.diagnostics.certified and not diagnostics.certified:
        raise InputError(calibrations.FALSE_CLAIM, "calibration.diagnostics.certified")
    summary = SurfaceVersion(
        underlying=surface.underlying,
        model=diagnostics.model,
        certified=diagnostics.certified,
        inside_share=diagnostics.inside_share,
        is_simulated=surface.is_simulated,
    )
    summary.as_of.FromDatetime(surface.as_of)
    return summary, calibrations.encode_calibration(calibration)


def _bookmark(request: pb.ListSurfacesRequest) -> tuple[str, int]:
    """The underlying and version with which the page before ended."""
    if not request.page_token:
        return "", _NO_VERSION_YET
    with contextlib.suppress(ValueError, binascii.Error):
        number, _, name = base64.urlsafe_b64decode(request.page_token).decode().partition(" ")
        check_underlying(name)
        if 0 < int(number) < _NO_VERSION_YET and request.underlying in ("", name):
            return name, int(number)
    raise InputError("The page token is not one that this listing gave.", "page_token")
