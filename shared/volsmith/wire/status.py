"""Errors as gRPC statuses and back, so that a remote call raises what a local one would."""

from typing import NamedTuple

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2

from volsmith.errors import (
    CalibrationError,
    InputError,
    LimitError,
    NotFoundError,
    ReadError,
    ServiceError,
    VolsmithError,
)

REQUEST_ID = "x-request-id"
_DETAILS = "grpc-status-details-bin"
_DOMAIN = "volsmith"
# A message may quote a caller's text, and clients drop a response with over 8 KB of metadata.
_MAX_MESSAGE_BYTES = 900
_MAX_FIELD_BYTES = 100

# By `ErrorInfo.reason`, subclasses first.
_KINDS: dict[str, tuple[type[VolsmithError], grpc.StatusCode]] = {
    "OVER_LIMIT": (LimitError, grpc.StatusCode.INVALID_ARGUMENT),
    "BAD_INPUT": (InputError, grpc.StatusCode.INVALID_ARGUMENT),
    "UNREADABLE": (ReadError, grpc.StatusCode.INVALID_ARGUMENT),
    "NOT_FOUND": (NotFoundError, grpc.StatusCode.NOT_FOUND),
    "CANNOT_CALIBRATE": (CalibrationError, grpc.StatusCode.FAILED_PRECONDITION),
}


class Status(NamedTuple):
    code: grpc.StatusCode
    message: str
    trailers: tuple[tuple[str, str | bytes], ...]


def classify(error: VolsmithError) -> tuple[str, grpc.StatusCode]:
    """An error's reason and canonical code."""
    for reason, (kind, code) in _KINDS.items():
        if isinstance(error, kind):
            return reason, code
    name = error.code if isinstance(error, ServiceError) else ""
    code = grpc.StatusCode.__members__.get(name, grpc.StatusCode.FAILED_PRECONDITION)
    return code.name, code


def status_of(error: VolsmithError, request_id: str) -> Status:
    reason, code = classify(error)
    message = _clipped(str(error), _MAX_MESSAGE_BYTES)
    status = status_pb2.Status(code=code.value[0], message=message)
    status.details.add().Pack(error_details_pb2.ErrorInfo(reason=reason, domain=_DOMAIN))
    if isinstance(error, InputError) and error.field:
        blame = error_details_pb2.BadRequest()
        blame.field_violations.add(
            field=_clipped(error.field, _MAX_FIELD_BYTES), description=message
        )
        status.details.add().Pack(blame)
    return Status(code, message, ((_DETAILS, status.SerializeToString()), (REQUEST_ID, request_id)))


def error_of(failure: grpc.RpcError, target: str) -> VolsmithError:
    """What a failed call to `target` should raise."""
    info, blame = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    trailers: dict[str, bytes] = dict(failure.trailing_metadata() or ())  # type: ignore[arg-type]
    try:
        for detail in status_pb2.Status.FromString(trailers.get(_DETAILS, b"")).details:
            if not detail.Unpack(info):
                detail.Unpack(blame)
    except DecodeError:
        info.Clear()
    code, message = failure.code().name, failure.details() or ""
    if info.domain != _DOMAIN:
        return ServiceError(_transport_message(code, message, target), code)
    field = blame.field_violations[0].field if blame.field_violations else ""
    return rebuilt(info.reason, message, field)


def rebuilt(reason: str, message: str, field: str = "") -> VolsmithError:
    """The inverse of `classify`."""
    if reason not in _KINDS:
        return ServiceError(message, reason)
    kind = _KINDS[reason][0]
    return kind(message, field) if issubclass(kind, InputError) else kind(message)


def _transport_message(code: str, detail: str, target: str) -> str:
    advice = {
        "UNAVAILABLE": "could not be reached. Check that volsmith-server is running there, and "
        "that both sides agree on TLS",
        "DEADLINE_EXCEEDED": "did not answer in time",
        "CANCELLED": "dropped the call, as it does when overloaded or stopping",
        "UNIMPLEMENTED": "does not run this service",
    }.get(code, "refused the call")
    return f"The server at {target} {advice} ({code}: {' '.join(detail.split())})."


def _clipped(text: str, limit: int) -> str:
    encoded = text.encode(errors="replace")
    return encoded[:limit].decode(errors="ignore") + "..." * (len(encoded) > limit)
