"""Jobs and fits as protobuf bytes, which the driver passes along without opening."""

from dataclasses import dataclass

from volsmith.calibration.result import Calibration
from volsmith.market.clock import Event
from volsmith.report.index import IndexRow, index_row
from volsmith.universe.fitting import Job
from volsmith.v1 import market_pb2, surface_pb2
from volsmith.wire.calibrations import decode_calibration, encode_calibration
from volsmith.wire.chains import decode_chain


@dataclass(frozen=True, slots=True)
class SavedJob:
    """`earlier` is the saved surface that gives the prior and the Kalman state. A resumed series
    has nothing else to go on, so an unbroken one uses the same."""

    chain: bytes
    earlier: bytes | None
    events: tuple[Event, ...]

    def opened(self) -> Job:
        chain = decode_chain(market_pb2.Chain.FromString(self.chain))
        if self.earlier is None:
            return Job(chain, events=self.events)
        earlier = open_fit(self.earlier)
        return Job(chain, earlier.diagnostics.forwards.state, earlier.surface, events=self.events)


def save_fit(calibration: Calibration) -> tuple[IndexRow, bytes]:
    message = encode_calibration(calibration)
    return index_row(calibration), message.SerializeToString(deterministic=True)


def open_fit(content: bytes) -> Calibration:
    return decode_calibration(surface_pb2.Calibration.FromString(content))
