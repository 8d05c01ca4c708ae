"""Server reflection, behind the same tokens and limits as any other read."""

from collections.abc import Iterable, Iterator
from typing import Any

from grpc_reflection.v1alpha import reflection, reflection_pb2

from volsmith_services.runtime.calls import Call, Role, rpc


class ReflectionService:
    descriptor = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]

    def __init__(self, names: Iterable[str]) -> None:
        self._servicer: Any = reflection.ReflectionServicer([*names, self.descriptor.full_name])

    @rpc(Role.READ)
    def ServerReflectionInfo(
        self, requests: Iterator[reflection_pb2.ServerReflectionRequest], call: Call
    ) -> Iterator[reflection_pb2.ServerReflectionResponse]:
        yield from self._servicer.ServerReflectionInfo(requests, None)
