"""One CalibrateUniverse call.

Implying forwards is most of the cost of an American chain, so it goes to the cluster with the fit.
The forward service lends each chain its Kalman state, and takes the new one back.
"""

from collections import Counter
from collections.abc import Iterator

from volsmith.errors import ServiceError, VolsmithError
from volsmith.v1 import calibration_service_pb2 as pb
from volsmith.v1.forward_service_pb2 import GetForwardStateRequest, PublishForwardsRequest
from volsmith_services.calibration import jobs
from volsmith_services.calibration.neighbours import Neighbours
from volsmith_services.runtime.calls import Call
from volsmith_services.runtime.workers import Workers

Result = pb.CalibrateUniverseResponse


class UniverseRun:
    def __init__(
        self, request: pb.CalibrateUniverseRequest, neighbours: Neighbours, call: Call
    ) -> None:
        self._request = request
        self._neighbours = neighbours
        self._call = call
        self._state_revisions: dict[int, int] = {}
        self._latest_versions: dict[str, int] = {}

    def results(self, workers: Workers, cluster: bytes) -> Iterator[Result]:
        for wave in self._waves():
            ready, arguments = [], [cluster]
            for index in wave:
                self._call.check()
                try:
                    arguments += self._inputs(index)
                    ready.append(index)
                except VolsmithError as error:
                    yield self._named(index, _failure(error))
            for answer in workers.run(jobs.fit_many, arguments, self._call) if ready else ():
                result = Result.FromString(answer)
                index = ready[result.index]
                try:
                    if not result.error:
                        self._hand_on(index, result)
                except VolsmithError as error:
                    result = _failure(error)
                yield self._named(index, result)

    def _waves(self) -> list[list[int]]:
        """Every underlying's first snapshot, then every second one: each needs the one before."""
        chains = [item.chain for item in self._request.chains]
        waves: dict[int, list[int]] = {}
        seen: Counter[str] = Counter()
        times = [(chain.as_of.seconds, chain.as_of.nanos) for chain in chains]
        for index in sorted(range(len(chains)), key=times.__getitem__):
            waves.setdefault(seen[chains[index].underlying], []).append(index)
            seen[chains[index].underlying] += 1
        return list(waves.values())

    def _inputs(self, index: int) -> list[bytes]:
        item, options = self._request.chains[index], self._request.options
        underlying = item.chain.underlying
        single = pb.CalibrateSurfaceRequest(chain=item.chain, options=options, events=item.events)
        self._neighbours.fetch_companions(
            single, self._call, self._latest_versions.get(underlying, 0)
        )
        wanted = GetForwardStateRequest(underlying=underlying, as_of=item.chain.as_of)
        lent = self._neighbours.forwards.call("GetForwardState", wanted, self._call)
        self._state_revisions[index] = lent.revision
        state = b"" if options.ignore_state else lent.state.SerializeToString()
        return [single.SerializeToString(), state]

    def _hand_on(self, index: int, result: Result) -> None:
        calibration = result.calibration
        if not self._request.options.dry_run:
            forwards = PublishForwardsRequest(
                forwards=calibration.diagnostics.forwards,
                revision=self._state_revisions[index],
                exchange=calibration.surface.exchange,
            )
            self._neighbours.forwards.call("PublishForwards", forwards, self._call)
            result.entry.CopyFrom(self._neighbours.publish(calibration, self._call))
            if result.entry.is_latest:
                self._latest_versions[calibration.surface.underlying] = result.entry.version.version
        calibration.diagnostics.ClearField("quotes")
        if not self._request.include_calibrations:
            result.ClearField("calibration")

    def _named(self, index: int, result: Result) -> Result:
        chain = self._request.chains[index].chain
        result.index, result.underlying = index, chain.underlying
        result.as_of.CopyFrom(chain.as_of)
        return result


def _failure(error: VolsmithError) -> Result:
    """A chain's own fault is its result. A service that is down ends the call."""
    if isinstance(error, ServiceError) and error.code not in ("RESOURCE_EXHAUSTED", "ABORTED"):
        raise error
    return Result(error=str(error))
