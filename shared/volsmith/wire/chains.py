"""The inputs of a fit on the wire: a chain, its events and its Kalman state."""

from collections.abc import Iterable

import numpy as np

from volsmith.errors import InputError
from volsmith.forwards.results import ForwardState
from volsmith.market.chain import COLUMNS, Chain
from volsmith.market.clock import Event
from volsmith.v1 import forwards_pb2, market_pb2
from volsmith.wire.mapping import decode, decode_fields

MAX_EVENTS = 400
_REQUIRED = ("settlement", "strike", "is_call")


def decode_chain(message: market_pb2.Chain, path: str = "chain") -> Chain:
    """Columns that the sender left empty take the defaults of `Chain.from_quotes`."""
    try:
        values = decode_fields(Chain, message)
        for name in COLUMNS:
            if name in _REQUIRED and not len(values[name]):
                raise InputError(f"The chain has no {name} column.", name)
            if not len(values[name]):
                del values[name]
        with np.errstate(all="ignore"):
            return Chain.from_quotes(expiry=values.pop("settlement"), **values)
    except InputError as error:
        error.field = f"{path}.{error.field}".rstrip(".")
        raise


def decode_events(messages: Iterable[market_pb2.Event]) -> tuple[Event, ...]:
    events: list[Event] = []
    for index, message in enumerate(messages):
        if index == MAX_EVENTS:
            raise InputError(f"A fit takes at most {MAX_EVENTS} events.", "events")
        events.append(decode(Event, message, f"events[{index}]"))
    return tuple(events)


def decode_state(serialized: bytes) -> ForwardState | None:
    if not serialized:
        return None
    return decode(ForwardState, forwards_pb2.ForwardState.FromString(serialized), "state")
