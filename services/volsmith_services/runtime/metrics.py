"""Prometheus metrics."""

import os
import time
from collections.abc import Callable, Iterable, Iterator

import prometheus_client as prometheus
from prometheus_client import multiprocess
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from volsmith.errors import InputError
from volsmith.v1.versions_pb2 import SurfaceVersion

# Where this is set before the import, processes pool their counts through files in that folder.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

CALLS = prometheus.Counter("volsmith_rpcs", "Calls finished.", ["method", "code"])
CALL_SECONDS = prometheus.Histogram(
    "volsmith_rpc_seconds",
    "Time in the handler, for calls that succeeded.",
    ["method"],
    buckets=[scale * 10.0**power for power in range(-4, 2) for scale in (1, 2.5, 5)],
)
DEPENDENCY_UP = prometheus.Gauge(
    "volsmith_dependency_up",
    "1 while a dependency answers.",
    ["dependency"],
    multiprocess_mode="livemin",
)
CACHE_MISSES = prometheus.Counter("volsmith_cache_misses", "Reads that the cache passed on.")
CACHE_BYTES = prometheus.Gauge(
    "volsmith_cache_bytes", "Estimated memory of the cached surfaces.", multiprocess_mode="livemax"
)

_SURFACE_GAUGES: dict[str, tuple[str, Callable[[SurfaceVersion], float]]] = {
    "age_seconds": (
        "Time since the quotes of the latest surface.",
        lambda version: time.time() - version.as_of.seconds,
    ),
    "inside_share": (
        "The share of scored quotes that the latest surface prices inside their spreads.",
        lambda version: version.inside_share,
    ),
    "certified": (
        "1 if the latest surface is proved free of arbitrage.",
        lambda version: version.certified,
    ),
}


class SurfaceGauges(Collector):
    """Age and fit quality by underlying, worked out only when scraped."""

    def __init__(self, latest: Callable[[], Iterable[SurfaceVersion]]) -> None:
        self._latest = latest

    def collect(self) -> Iterator[GaugeMetricFamily]:
        versions = list(self._latest())
        for name, (description, measure) in _SURFACE_GAUGES.items():
            gauge = GaugeMetricFamily(
                f"volsmith_surface_{name}", description, labels=["underlying"]
            )
            for version in versions:
                gauge.add_metric([version.underlying], measure(version))
            yield gauge


def serve_metrics(host: str, port: int, collectors: Iterable[Collector]) -> int:
    registry = prometheus.REGISTRY
    if SHARED_FOLDER in os.environ:
        registry = prometheus.CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    for collector in collectors:
        registry.register(collector)
    try:
        server, _ = prometheus.start_http_server(port, host.strip("[]"), registry)
    except OSError as error:
        raise InputError(f"Metrics can't be served on port {port}: {error.strerror}.") from None
    return server.server_port
