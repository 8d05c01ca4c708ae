"""What a service declares about its methods, and what a method knows about the call it serves."""

import contextlib
import enum
import functools
import random
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message

from volsmith.errors import LimitError, ServiceError

Method = TypeVar("Method", bound=Callable[..., Any])


class Role(enum.IntEnum):
    ANYONE = 0
    READ = 1
    WRITE = 2


class Call:
    """One call's identity, deadline and cancellation. Background work has no `context`."""

    __slots__ = ("_context", "request_id")

    def __init__(self, context: grpc.ServicerContext | None = None, request_id: str = "") -> None:
        self._context = context
        self.request_id = request_id or f"{random.getrandbits(64):016x}"

    def seconds_left(self, at_most: float) -> float:
        left = self._context.time_remaining() if self._context else None
        return at_most if left is None else min(left, at_most)

    def check(self) -> None:
        """Stops the work if nobody waits for it any more."""
        if self._context and not self._context.is_active():
            code = "CANCELLED" if self.seconds_left(1.0) > 0 else "DEADLINE_EXCEEDED"
            raise ServiceError("The caller stopped waiting.", code)

    def when_over(self, callback: Callable[[], Any]) -> None:
        """Runs `callback` when the call ends in any way. It must not block."""
        if self._context and not self._context.add_callback(callback):
            callback()


class Lane:
    """A share of the server for one kind of slow work, so that it can't crowd out reads."""

    def __init__(self, limit: int, work: str) -> None:
        self._slots = threading.BoundedSemaphore(limit)
        self._refusal = f"The server is at its limit of {limit} {work}. Try again shortly."

    def acquire(self) -> None:
        if not self._slots.acquire(blocking=False):
            raise ServiceError(self._refusal, "RESOURCE_EXHAUSTED")

    def release(self) -> None:
        self._slots.release()

    @contextlib.contextmanager
    def slot(self) -> Iterator[None]:
        self.acquire()
        try:
            yield
        finally:
            self.release()


class Turn:
    """Runs short array work one call at a time. A call that runs long is not waited for.

    Side by side, such calls would hand the GIL to and fro at every array operation.
    """

    _PATIENCE_SECONDS = 0.05

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        is_held = self._lock.acquire(timeout=self._PATIENCE_SECONDS)
        try:
            yield
        finally:
            if is_held:
                self._lock.release()


def require_at_most(limit: int, count: int, things: str, field: str) -> None:
    if count > limit:
        raise LimitError(
            f"One call takes at most {limit:,} {things}, not {count:,}. Split the request.", field
        )


class Service(Protocol):
    """Has a method `Name(request, call)`, marked with `@rpc`, for each RPC of its descriptor.

    A method gives a message, or a message's bytes; one that streams yields them.
    """

    @property
    def descriptor(self) -> Any:
        """A protobuf `ServiceDescriptor`."""


def rpc(role: Role) -> Callable[[Method], Method]:
    def mark(method: Method) -> Method:
        method.role = role  # type: ignore[attr-defined]
        return method

    return mark


@dataclass(frozen=True)
class Endpoint:
    descriptor: MethodDescriptor
    handler: Callable[[Any, Call], Any]
    role: Role

    @functools.cached_property
    def request_type(self) -> type[Message]:
        return message_factory.GetMessageClass(self.descriptor.input_type)


def path_of(method: MethodDescriptor) -> str:
    return f"/{method.containing_service.full_name}/{method.name}"


def endpoints(service: Service) -> list[Endpoint]:
    handlers = [(method, getattr(service, method.name)) for method in service.descriptor.methods]
    return [Endpoint(method, handler, handler.role) for method, handler in handlers]
