"""What a calibration asks of the forward and surface services."""

from dataclasses import dataclass

from volsmith.errors import NotFoundError
from volsmith.market.chain import check_underlying
from volsmith.v1.calibration_service_pb2 import CalibrateSurfaceRequest
from volsmith.v1.surface_pb2 import Calibration
from volsmith.v1.surface_service_pb2 import GetSurfaceRequest, PublishSurfaceRequest
from volsmith.v1.versions_pb2 import SurfaceEntry
from volsmith.wire.fields import instant_of
from volsmith_services.runtime.calls import Call
from volsmith_services.runtime.peers import Peer


@dataclass(frozen=True, slots=True)
class Neighbours:
    forwards: Peer
    surfaces: Peer

    def fetch_companions(
        self, request: CalibrateSurfaceRequest, call: Call, min_version: int = 0
    ) -> None:
        """Replaces the selectors of a stored prior and reference by the surfaces themselves."""
        chain, options = request.chain, request.options
        check_underlying(chain.underlying)
        instant_of(chain.as_of, "chain.as_of")
        for name, source in (("prior", options.prior), ("reference", options.reference)):
            if not source.HasField("stored"):
                continue
            wanted = GetSurfaceRequest(underlying=chain.underlying, selector=source.stored)
            wanted.selector.min_version = max(wanted.selector.min_version, min_version)
            is_optional = wanted.selector.WhichOneof("choice") is None
            if is_optional and name == "prior":
                # Strictly earlier, or a repeated call would lean on its own first result.
                wanted.selector.as_of.FromMicroseconds(chain.as_of.ToMicroseconds() - 1)
            elif is_optional:
                wanted.selector.reference = True
            try:
                found = self.surfaces.call("GetSurface", wanted, call)
                source.given.CopyFrom(found.calibration.surface)
            except NotFoundError:
                if not is_optional:
                    raise

    def publish(self, calibration: Calibration, call: Call) -> SurfaceEntry:
        request = PublishSurfaceRequest(calibration=calibration)
        entry: SurfaceEntry = self.surfaces.call("PublishSurface", request, call).entry
        return entry
