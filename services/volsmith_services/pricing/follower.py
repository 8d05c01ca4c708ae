"""Keeps a pricing replica's cache in step with the surface service."""

import random
import threading
import time

from volsmith.errors import ServiceError
from volsmith.v1.surface_service_pb2 import (
    GetSurfaceRequest,
    WatchSurfacesRequest,
    WatchSurfacesResponse,
)
from volsmith.v1.versions_pb2 import SurfaceSelector, SurfaceVersion
from volsmith_services.runtime.calls import Call
from volsmith_services.runtime.health import Dependency
from volsmith_services.runtime.peers import RemotePeer
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.surface_cache import SurfaceCache

# The pause before resuming doubles between these. The longest still leaves a version that was
# published during a break time to arrive within a second of its end.
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 0.3
_FETCH_SECONDS = 30.0


class Follower:
    def __init__(self, surfaces: RemotePeer, settings: Settings) -> None:
        self._surfaces = surfaces
        self._token = ""
        self.cache = SurfaceCache(self._fetch, settings)
        self.dependency = Dependency("surface")
        threading.Thread(target=self._follow, name="follower", daemon=True).start()

    def _fetch(
        self, underlying: str, selector: SurfaceSelector, call: Call
    ) -> tuple[SurfaceVersion, bytes]:
        request = GetSurfaceRequest(underlying=underlying, selector=selector)
        response = self._surfaces.call("GetSurface", request, call, _FETCH_SECONDS)
        return response.version, response.calibration.SerializeToString()

    def _follow(self) -> None:
        pause = _SHORTEST_PAUSE_SECONDS
        while True:
            request = WatchSurfacesRequest(
                resume_token=self._token, include_current=True, include_calibrations=True
            )
            try:
                for event in self._surfaces.stream("WatchSurfaces", request):
                    self._take(event)
                    pause = _SHORTEST_PAUSE_SECONDS
            except Exception as error:  # Whatever it is, the following has to go on.
                self.dependency.report(error)
                if isinstance(error, ServiceError) and error.code == "OUT_OF_RANGE":
                    self._token = ""
                    self.cache.clear()
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _take(self, event: WatchSurfacesResponse) -> None:
        if event.HasField("entry"):
            self.cache.apply(event.entry, event.calibration.SerializeToString())
        else:
            self.dependency.report(None)
        self._token = event.resume_token
