"""One serving process: listen, serve until told to stop, and drain."""

import contextlib
import gc
import signal
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import grpc

from volsmith.errors import InputError
from volsmith.wire.channel import is_loopback
from volsmith_services.runtime import access, dispatch, metrics
from volsmith_services.runtime.calls import Service, endpoints
from volsmith_services.runtime.health import Dependency, HealthService
from volsmith_services.runtime.logs import log
from volsmith_services.runtime.reflection import ReflectionService
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.surface_cache import SurfaceCache

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)
# A call changes thread several times. Python's default lets a busy thread delay each by 5 ms.
_SWITCH_SECONDS = 0.0005


@dataclass
class Application:
    """The services of one process, each with what it depends on."""

    services: dict[Service, list[Dependency]] = field(default_factory=dict)
    cache: SurfaceCache | None = None
    draining: threading.Event = field(default_factory=threading.Event)
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)


def serve(application: Application, settings: Settings, serves_metrics: bool) -> None:
    stop = stop_event()
    needs = {service.descriptor.full_name: group for service, group in application.services.items()}
    health = HealthService(needs, application.cache is not None, application.draining)
    reflection = ReflectionService([*needs, health.descriptor.full_name])
    server = _server([*application.services, health, reflection], settings)
    port = _listen(server, settings.host, settings.port, access.server_credentials(settings))
    if settings.has_tokens and not (settings.tls_cert or is_loopback(settings.host)):
        log.warning("tokens will cross the network in clear text, because TLS is not set")
    metrics_port = health_port = None
    if settings.health_port is not None:
        probed = _server([health], settings.model_copy(update={"max_message_megabytes": 1}))
        health_port = _listen(probed, settings.host, settings.health_port, None)
        probed.start()
        application.cleanup.callback(probed.stop, None)
    if serves_metrics and settings.metrics_port is not None:
        cache = application.cache
        gauges = [metrics.SurfaceGauges(cache.latest_versions)] if cache else []
        metrics_port = metrics.serve_metrics(settings.host, settings.metrics_port, gauges)
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()  # Full collections would otherwise walk every imported module, mid-call.
    server.start()
    log.info(
        "listening",
        host=settings.host,
        port=port,
        health_port=health_port,
        metrics_port=metrics_port,
    )

    # A signal may land on one of gRPC's threads, and is then noticed only when this one wakes.
    while not stop.wait(0.2):
        pass
    log.info("draining")
    application.draining.set()
    time.sleep(settings.drain_delay_seconds)
    server.stop(settings.drain_seconds).wait()
    log.info("stopped")


def stop_event() -> threading.Event:
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    return stop


def _server(services: Sequence[Service], settings: Settings) -> grpc.Server:
    methods = {service.descriptor.full_name: endpoints(service) for service in services}
    everything = [endpoint for group in methods.values() for endpoint in group]
    server = grpc.server(
        # A thread for every call admitted, so none waits for one.
        ThreadPoolExecutor(settings.max_concurrent_calls, "call"),
        interceptors=[access.TokenCheck(settings, everything)] if settings.has_tokens else None,
        options=_options(settings),
        maximum_concurrent_rpcs=settings.max_concurrent_calls,
    )
    for name, group in methods.items():
        handlers = {
            endpoint.descriptor.name: dispatch.method_handler(
                endpoint, settings.max_streams, log_reads=settings.log_level == "debug"
            )
            for endpoint in group
        }
        server.add_registered_method_handlers(name, handlers)
    return server


def _options(settings: Settings) -> list[tuple[str, int]]:
    age = settings.max_connection_age_seconds
    return [
        # Calls and streams in progress go on over the old connection.
        *([("grpc.max_connection_age_ms", 1000 * age)] if age else []),
        ("grpc.max_receive_message_length", settings.max_message_megabytes * 2**20),
        # On by default, which would let an unrelated server silently take half of the connections.
        ("grpc.so_reuseport", int(settings.processes > 1)),
        # Under overload the backlog builds inside gRPC, where Python can't see it and where
        # shedding it costs next to nothing. gRPC sheds at random between these two lengths.
        ("grpc.server.max_pending_requests", settings.max_pending_calls),
        ("grpc.server.max_pending_requests_hard_limit", settings.max_pending_calls * 5 // 4 + 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
        ("grpc.keepalive_time_ms", 60_000),
    ]


def _listen(
    server: grpc.Server, host: str, port: int, credentials: grpc.ServerCredentials | None
) -> int:
    address = f"[{host.strip('[]')}]:{port}" if ":" in host else f"{host}:{port}"
    try:
        if credentials is None:
            return server.add_insecure_port(address)
        return server.add_secure_port(address, credentials)
    except RuntimeError:
        advice = ", and that the TLS key matches the certificate" if credentials else ""
        raise InputError(
            f"The server can't listen on {address}. Check that the port is free{advice}."
        ) from None
