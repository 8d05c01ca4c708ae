"""Calls from one service to another, in the same process or across the network."""

import functools
from collections.abc import Iterator
from typing import Any, Protocol

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import Message
from grpc_health.v1 import health_pb2, health_pb2_grpc

from volsmith.errors import ServiceError, VolsmithError
from volsmith.wire.channel import bearer, open_channel
from volsmith.wire.status import REQUEST_ID, error_of
from volsmith_services.runtime import tracing
from volsmith_services.runtime.calls import Call, Service, path_of
from volsmith_services.runtime.settings import Settings

# The deadline that is passed on for a caller who set none.
_LONGEST_CALL_SECONDS = 600.0
_HEALTH_SECONDS = 2.0


class Peer(Protocol):
    def call(self, method: str, request: Message, call: Call) -> Any:
        """The response, or the `VolsmithError` that the other service raised."""


class LocalPeer:
    """Needs no port or credentials, and so still works while the server drains."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def call(self, method: str, request: Message, call: Call) -> Any:
        answer = getattr(self._service, method)(request, call)
        if isinstance(answer, bytes):
            return _response_type(self._service.descriptor, method).FromString(answer)
        return answer


class RemotePeer:
    def __init__(self, descriptor: ServiceDescriptor, address: str, settings: Settings) -> None:
        self._descriptor = descriptor
        self._address = address
        self._channel = open_channel(address, settings.peer_tls)
        self._token = bearer(settings.token.get_secret_value())

    def call(
        self, method: str, request: Message, call: Call, at_most: float = _LONGEST_CALL_SECONDS
    ) -> Any:
        future = self._channel.unary_unary(*self._signature(method)).future(
            request, call.seconds_left(at_most), self._metadata(call)
        )
        call.when_over(future.cancel)
        try:
            return future.result()
        except grpc.FutureCancelledError:
            raise ServiceError("The caller stopped waiting.", "CANCELLED") from None
        except grpc.RpcError as failure:
            raise self._error(failure) from None

    def stream(self, method: str, request: Message) -> Iterator[Any]:
        """An endless stream, for background work."""
        start = self._channel.unary_stream(*self._signature(method))
        responses = start(request, metadata=self._metadata(Call()))
        try:
            yield from responses
        except grpc.RpcError as failure:
            raise self._error(failure) from None
        finally:
            responses.cancel()

    def require_healthy(self) -> None:
        request = health_pb2.HealthCheckRequest(service=self._descriptor.full_name)
        health: Any = health_pb2_grpc.HealthStub(self._channel)
        try:
            answer = health.Check(request, _HEALTH_SECONDS)
        except grpc.RpcError as failure:
            raise self._error(failure) from None
        if answer.status != answer.SERVING:
            raise ServiceError(f"{self._descriptor.name} is not serving.", "UNAVAILABLE")

    def _signature(self, method: str) -> tuple[str, Any, Any]:
        return (
            path_of(self._descriptor.methods_by_name[method]),
            lambda request: request.SerializeToString(),
            _response_type(self._descriptor, method).FromString,
        )

    def _metadata(self, call: Call) -> tuple[tuple[str, str], ...]:
        return (*self._token, (REQUEST_ID, call.request_id), *tracing.headers())

    def _error(self, failure: grpc.RpcError) -> VolsmithError:
        error = error_of(failure, self._address)
        if failure.code() in (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED):
            # Passed on as it is, the status would blame the caller's token.
            return ServiceError(
                f"{self._descriptor.name} refused this server's own token (VOLSMITH_TOKEN).",
                "FAILED_PRECONDITION",
            )
        return error


@functools.cache
def _response_type(service: ServiceDescriptor, method: str) -> type[Message]:
    return message_factory.GetMessageClass(service.methods_by_name[method].output_type)
