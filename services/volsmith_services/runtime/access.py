"""Who may call: bearer tokens with roles, and TLS."""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import grpc

from volsmith.errors import ServiceError
from volsmith.wire.channel import read_pem
from volsmith_services.runtime.calls import Endpoint, Role, path_of
from volsmith_services.runtime.dispatch import refusal
from volsmith_services.runtime.settings import Settings

Handler = grpc.RpcMethodHandler


class TokenCheck(grpc.ServerInterceptor):
    """Refuses a call on its headers, before any of its message is read."""

    def __init__(self, settings: Settings, endpoints: Iterable[Endpoint]) -> None:
        self._endpoints = {path_of(endpoint.descriptor): endpoint for endpoint in endpoints}
        # Looking up a hash takes a time that tells a caller nothing about the token.
        self._roles = {
            _digest(token): role
            for name, role in (("read_tokens", Role.READ), ("write_tokens", Role.WRITE))
            for token in settings.tokens(name)
        }

    def intercept_service(
        self,
        continuation: "Callable[[grpc.HandlerCallDetails], Handler[Any, Any] | None]",
        handler_call_details: grpc.HandlerCallDetails,
    ) -> "Handler[Any, Any] | None":
        endpoint = self._endpoints.get(handler_call_details.method)
        role = self._role(handler_call_details.invocation_metadata)
        if endpoint is None or role >= endpoint.role:
            return continuation(handler_call_details)
        if role is Role.READ:
            error = ServiceError("This call needs a write token.", "PERMISSION_DENIED")
        else:
            error = ServiceError(
                "This server needs a valid token. Set VOLSMITH_TOKEN, or send the header "
                "'authorization: Bearer TOKEN'.",
                "UNAUTHENTICATED",
            )
        return refusal(endpoint, error)

    def _role(self, metadata: Iterable[tuple[str, str | bytes]]) -> Role:
        for key, value in metadata:
            if key == "authorization" and isinstance(value, str):
                scheme, _, token = value.partition(" ")
                if scheme.lower() == "bearer":
                    return self._roles.get(_digest(token.strip()), Role.ANYONE)
        return Role.ANYONE


def server_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    key, certificate = read_pem(settings.tls_key), read_pem(settings.tls_cert)
    if key is None or certificate is None:
        return None
    authority = read_pem(settings.tls_client_ca)
    return grpc.ssl_server_credentials([(key, certificate)], authority, authority is not None)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
