"""What happens around every call: parsing, the request id, the status, logs, metrics and spans."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import grpc
from google.protobuf.message import DecodeError, Message

from volsmith.errors import InputError, ServiceError, VolsmithError
from volsmith.wire.status import REQUEST_ID, Status, status_of
from volsmith_services.runtime import metrics, tracing
from volsmith_services.runtime.calls import Call, Endpoint, Lane, Role
from volsmith_services.runtime.logs import log

_WELL_FORMED_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)

Send = Callable[[bytes | None], None]


def method_handler(
    endpoint: Endpoint, max_streams: int, log_reads: bool
) -> "grpc.RpcMethodHandler[Any, Any]":
    """gRPC is given bytes both ways: its own parser reports a malformed request as INTERNAL."""
    method = _Method(endpoint, log_reads)
    if not endpoint.descriptor.server_streaming:
        return grpc.unary_unary_rpc_method_handler(method.unary)
    lane = Lane(max_streams, f"{method.name} streams")

    def start(payload: Any, context: grpc.ServicerContext, send: Send) -> None:
        try:
            lane.acquire()
        except ServiceError as error:
            method.refuse(error, context)

        def run() -> None:
            try:
                method.stream(payload, context, send)
            finally:
                lane.release()

        threading.Thread(target=run, name=method.name, daemon=True).start()

    # With its own thread, a long-lived stream takes none of the slots that unary calls need.
    start.experimental_non_blocking = True  # type: ignore[attr-defined]
    behaviour: Any = start
    if endpoint.descriptor.client_streaming:
        return grpc.stream_stream_rpc_method_handler(behaviour)
    return grpc.unary_stream_rpc_method_handler(behaviour)


def refusal(endpoint: Endpoint, error: VolsmithError) -> "grpc.RpcMethodHandler[Any, Any]":
    """A handler that fails at once. It takes its request as a stream, so as never to read it."""
    method = _Method(endpoint, log_reads=False)
    return grpc.stream_unary_rpc_method_handler(lambda _, context: method.refuse(error, context))


class _Method:
    def __init__(self, endpoint: Endpoint, log_reads: bool) -> None:
        self._endpoint = endpoint
        self.name = endpoint.descriptor.name
        self._seconds = metrics.CALL_SECONDS.labels(self.name)
        self._successes = metrics.CALLS.labels(self.name, "OK")
        is_read = endpoint.role is Role.READ
        self._logs_success = endpoint.role is Role.WRITE or (is_read and log_reads)

    def unary(self, payload: bytes, context: grpc.ServicerContext) -> bytes:
        started, call = time.perf_counter(), _call_of(context)
        try:
            with tracing.span(self._endpoint, context, call):
                answer = _serialized(self._endpoint.handler(self._parse(payload), call))
        except Exception as error:
            status = self._failed(error, call, context)
            context.abort(status.code, status.message)
        self._succeeded(call, time.perf_counter() - started)
        return answer

    def stream(
        self, payload: bytes | Iterator[bytes], context: grpc.ServicerContext, send: Send
    ) -> None:
        started, call = time.perf_counter(), _call_of(context)
        try:
            with tracing.span(self._endpoint, context, call):
                request = (
                    self._parse(payload)
                    if isinstance(payload, bytes)
                    else map(self._parse, payload)
                )
                for answer in self._endpoint.handler(request, call):
                    send(_serialized(answer))
                    call.check()
        except Exception as error:
            self._failed(error, call, context)
        else:
            self._succeeded(call, time.perf_counter() - started)
        send(None)

    def refuse(self, error: VolsmithError, context: grpc.ServicerContext) -> NoReturn:
        status = self._failed(error, _call_of(context), context)
        context.abort(status.code, status.message)

    def _parse(self, payload: bytes) -> Message:
        try:
            return self._endpoint.request_type.FromString(payload)
        except DecodeError:
            wanted = self._endpoint.descriptor.input_type.full_name
            raise InputError(f"The request is not a well-formed {wanted}.") from None

    def _succeeded(self, call: Call, seconds: float) -> None:
        self._seconds.observe(seconds)
        self._successes.inc()
        if self._logs_success:
            log.info(
                "call", method=self.name, request_id=call.request_id, code="OK", seconds=seconds
            )

    def _failed(self, error: Exception, call: Call, context: grpc.ServicerContext) -> Status:
        facts = {"method": self.name, "request_id": call.request_id}
        if isinstance(error, grpc.RpcError):  # How a stream of requests reports its end.
            error = ServiceError("The caller went away.", "CANCELLED")
        if not isinstance(error, VolsmithError):
            log.error("unexpected error", exc_info=error, **facts)
            error = ServiceError(
                f"The server failed. Its log has the cause, under request {call.request_id}.",
                "INTERNAL",
            )
        status = status_of(error, call.request_id)
        metrics.CALLS.labels(self.name, status.code.name).inc()
        # Refusals come by the thousand, just when there is no time to log them.
        write = log.debug if status.code is grpc.StatusCode.RESOURCE_EXHAUSTED else log.info
        write("call", code=status.code.name, error=status.message, **facts)
        context.set_code(status.code)
        context.set_details(status.message)
        context.set_trailing_metadata(status.trailers)
        return status


def _call_of(context: grpc.ServicerContext) -> Call:
    for key, value in context.invocation_metadata():
        if key == REQUEST_ID and isinstance(value, str) and _WELL_FORMED_ID.fullmatch(value):
            return Call(context, value)
    return Call(context)


def _serialized(answer: Message | bytes) -> bytes:
    return answer if isinstance(answer, bytes) else answer.SerializeToString()
