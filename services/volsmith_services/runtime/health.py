"""The standard health service, with answers that follow the server's dependencies."""
# ruff: noqa: N802 (gRPC's method names)

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from grpc_health.v1 import health_pb2
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from volsmith.errors import NotFoundError, ServiceError
from volsmith_services.runtime import metrics
from volsmith_services.runtime.calls import Call, Role, rpc
from volsmith_services.runtime.logs import log

LIVENESS = "liveness"
READINESS = "readiness"
_PROBE_SECONDS = 1.0
_WATCH_SECONDS = 0.2


class Dependency:
    """Something that a service needs, and whether it answered when last tried."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_up = False
        self.was_up = False
        self._reported: bool | None = None
        self._gauge = metrics.DEPENDENCY_UP.labels(name)

    def report(self, error: Exception | None) -> None:
        self.is_up = error is None
        self.was_up |= self.is_up
        if self._reported == self.is_up:
            return
        self._reported = self.is_up
        self._gauge.set(self.is_up)
        if self.is_up:
            log.info("dependency is up", dependency=self.name)
        else:
            log.warning("dependency is down", dependency=self.name, error=error)

    def keep_probing(self, probe: Callable[[], object], every: float = _PROBE_SECONDS) -> None:
        """Reports on `probe` now, and from then on in the background."""

        def attempt() -> None:
            try:
                probe()
            except Exception as error:  # Whatever it is, the probing has to go on.
                self.report(error)
            else:
                self.report(None)

        def repeat() -> None:
            while True:
                time.sleep(every if self.is_up else min(every, _WATCH_SECONDS))
                attempt()

        attempt()
        threading.Thread(target=repeat, name=f"probe {self.name}", daemon=True).start()


class HealthService:
    """A service's own name is SERVING while its dependencies are up, and "" while all are.

    `readiness` says whether to send this replica traffic. A replica that reads from a cache is
    still worth calling after it loses a dependency: taking all of them out would end the reads.
    """

    descriptor = health_pb2.DESCRIPTOR.services_by_name["Health"]

    def __init__(
        self, needs: Mapping[str, Sequence[Dependency]], has_cache: bool, draining: threading.Event
    ) -> None:
        everything = [dependency for group in needs.values() for dependency in group]
        self._needs = {**needs, "": everything, READINESS: everything, LIVENESS: []}
        self._has_cache = has_cache
        self._draining = draining

    @rpc(Role.ANYONE)
    def Check(self, request: HealthCheckRequest, call: Call) -> HealthCheckResponse:
        if request.service not in self._needs:
            raise NotFoundError(f"This server does not run {request.service!r}.")
        return self._response(request.service)

    @rpc(Role.ANYONE)
    def List(self, request: Any, call: Call) -> Any:
        statuses = {name: self._response(name) for name in self._needs}
        return health_pb2.HealthListResponse(statuses=statuses)  # type: ignore[attr-defined]

    @rpc(Role.ANYONE)
    def Watch(self, request: HealthCheckRequest, call: Call) -> Iterator[HealthCheckResponse]:
        sent = None
        while True:
            is_last = self._draining.is_set()
            if (response := self._response(request.service)) != sent:
                yield (sent := response)
            if is_last:
                raise stopping()
            self._draining.wait(_WATCH_SECONDS)
            call.check()

    def _response(self, name: str) -> HealthCheckResponse:
        if name not in self._needs:
            return HealthCheckResponse(status=HealthCheckResponse.SERVICE_UNKNOWN)
        once_is_enough = name == READINESS and self._has_cache
        is_met = all(need.was_up if once_is_enough else need.is_up for need in self._needs[name])
        if name == LIVENESS or (is_met and not self._draining.is_set()):
            return HealthCheckResponse(status=HealthCheckResponse.SERVING)
        return HealthCheckResponse(status=HealthCheckResponse.NOT_SERVING)


def stopping() -> ServiceError:
    """How an endless stream ends when the server drains, so that its client moves elsewhere."""
    return ServiceError("The server is stopping. Call another replica.", "UNAVAILABLE")
