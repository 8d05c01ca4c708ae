"""The work that runs in a child process."""

from collections.abc import Iterator

from volsmith.forwards.implied import SETTINGS, imply_forwards
from volsmith.forwards.screening import screen
from volsmith.settings import refuse_unknown_sections
from volsmith.v1 import forwards_pb2
from volsmith.v1.forward_service_pb2 import ImplyForwardsRequest
from volsmith.wire.chains import decode_chain, decode_state
from volsmith.wire.mapping import encode


def imply(request_bytes: bytes, state_bytes: bytes) -> Iterator[bytes]:
    """An ImplyForwardsRequest and a ForwardState, or nothing, give ImpliedForwards."""
    request = ImplyForwardsRequest.FromString(request_bytes)
    settings = dict(request.settings)
    refuse_unknown_sections(settings, SETTINGS)
    state = decode_state(state_bytes)
    forwards = imply_forwards(screen(decode_chain(request.chain), settings), settings, state)
    yield encode(forwards, forwards_pb2.ImpliedForwards()).SerializeToString()
