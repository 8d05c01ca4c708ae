"""The calls of CalibrationService."""

import json
from collections.abc import Iterator

from volsmith.errors import InputError
from volsmith.v1 import calibration_service_pb2 as pb
from volsmith.v1 import surface_pb2
from volsmith.v1.forward_service_pb2 import ImplyForwardsRequest
from volsmith_services.calibration import jobs
from volsmith_services.calibration.neighbours import Neighbours
from volsmith_services.calibration.universe import UniverseRun
from volsmith_services.runtime.calls import Call, Lane, Role, require_at_most, rpc
from volsmith_services.runtime.peers import Peer
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.workers import Workers

_MAX_CHAINS = 20_000


class CalibrationService:
    descriptor = pb.DESCRIPTOR.services_by_name["CalibrationService"]

    def __init__(
        self, forwards: Peer, surfaces: Peer, workers: Workers, settings: Settings
    ) -> None:
        self._neighbours = Neighbours(forwards, surfaces)
        self._workers = workers
        cluster = {"address": settings.ray_address, "workers": settings.ray_workers}
        self._cluster = json.dumps(cluster).encode()
        self._lane = Lane(settings.max_calibrations, "calibrations in progress")

    @rpc(Role.WRITE)
    def CalibrateSurface(
        self, request: pb.CalibrateSurfaceRequest, call: Call
    ) -> pb.CalibrateSurfaceResponse:
        with self._lane.slot():
            self._neighbours.fetch_companions(request, call)
            wanted = self._check(
                pb.CalibrateSurfaceRequest(options=request.options, events=request.events), call
            )
            wanted.chain.CopyFrom(request.chain)
            forwards = self._neighbours.forwards.call("ImplyForwards", wanted, call).forwards
            (fitted,) = self._workers.run(
                jobs.fit, [request.SerializeToString(), forwards.SerializeToString()], call
            )
            calibration = surface_pb2.Calibration.FromString(fitted)
            entry = None if request.options.dry_run else self._neighbours.publish(calibration, call)
        if not request.include_quotes:
            calibration.diagnostics.ClearField("quotes")
        return pb.CalibrateSurfaceResponse(entry=entry, calibration=calibration)

    @rpc(Role.WRITE)
    def CalibrateUniverse(
        self, request: pb.CalibrateUniverseRequest, call: Call
    ) -> Iterator[pb.CalibrateUniverseResponse]:
        if not request.chains:
            raise InputError("The universe has no chains.", "chains")
        require_at_most(_MAX_CHAINS, len(request.chains), "chains", "chains")
        with self._lane.slot():
            self._check(pb.CalibrateSurfaceRequest(options=request.options), call)
            yield from UniverseRun(request, self._neighbours, call).results(
                self._workers, self._cluster
            )

    def _check(self, request: pb.CalibrateSurfaceRequest, call: Call) -> ImplyForwardsRequest:
        (answer,) = self._workers.run(jobs.check, [request.SerializeToString()], call)
        return ImplyForwardsRequest.FromString(answer)
