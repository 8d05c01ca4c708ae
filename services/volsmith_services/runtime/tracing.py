"""OpenTelemetry spans. Until `configure_tracing` runs, nothing is imported or recorded."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import grpc

from volsmith.errors import InputError
from volsmith_services.runtime.calls import Call, Endpoint, Role, path_of

if TYPE_CHECKING:
    from opentelemetry.trace import Tracer

_tracer: "Tracer | None" = None
_NO_SPAN = contextlib.nullcontext()
_EXPORT_SECONDS = 3


def configure_tracing(endpoint: str, service: str) -> Callable[[], None]:
    """Starts exporting spans, and gives the function that flushes and stops."""
    global _tracer
    try:
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        raise InputError(
            "Tracing needs an extra. In Volsmith's source folder, run: pip install '.[tracing]'"
        ) from None
    provider = TracerProvider(resource=Resource.create({"service.name": f"volsmith-{service}"}))
    exporter = OTLPSpanExporter(endpoint, timeout=_EXPORT_SECONDS)
    provider.add_span_processor(BatchSpanProcessor(exporter))
    _tracer = provider.get_tracer("volsmith")
    return provider.shutdown


def span(
    endpoint: Endpoint, context: grpc.ServicerContext, call: Call
) -> contextlib.AbstractContextManager[object]:
    if _tracer is None or endpoint.role is Role.ANYONE:
        return _NO_SPAN
    from opentelemetry import propagate, trace

    return _tracer.start_as_current_span(
        path_of(endpoint.descriptor).lstrip("/"),
        propagate.extract(dict(context.invocation_metadata())),
        trace.SpanKind.SERVER,
        {"rpc.system": "grpc", "volsmith.request_id": call.request_id},
    )


def headers() -> list[tuple[str, str]]:
    """The metadata that continues the current trace in another service."""
    if _tracer is None:
        return []
    from opentelemetry import propagate

    carrier: dict[str, str] = {}
    propagate.inject(carrier)
    return list(carrier.items())
