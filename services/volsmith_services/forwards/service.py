"""The calls of ForwardService."""

import time

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from volsmith.errors import InputError, NotFoundError, ServiceError
from volsmith.forwards.results import ImpliedForwards
from volsmith.market import exchanges
from volsmith.market.chain import check_underlying
from volsmith.market.forward_curve import ForwardCurve
from volsmith.v1 import forward_service_pb2 as pb
from volsmith.v1 import forwards_pb2
from volsmith.wire import expiries
from volsmith.wire.fields import instant_of, set_columns
from volsmith.wire.mapping import decode, encode
from volsmith_services.forwards import jobs
from volsmith_services.runtime import columns
from volsmith_services.runtime.calls import Call, Lane, Role, rpc
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.workers import Workers
from volsmith_services.store.database import Database
from volsmith_services.store.forwards import ForwardRecord, ForwardStore

_ATTEMPTS = 5
_DEFAULT_EXCHANGE = "XNYS"
_LATE = "A later snapshot had been seen already, so this one's dividends are not smoothed."


class ForwardService:
    descriptor = pb.DESCRIPTOR.services_by_name["ForwardService"]

    def __init__(self, database: Database, workers: Workers, settings: Settings) -> None:
        self._store = ForwardStore(database)
        self._workers = workers
        self._lane = Lane(settings.max_calibrations, "snapshots in progress")
        self._settings = settings

    @rpc(Role.WRITE)
    def ImplyForwards(
        self, request: pb.ImplyForwardsRequest, call: Call
    ) -> pb.ImplyForwardsResponse:
        with self._lane.slot():
            for _ in range(_ATTEMPTS):
                if (response := self._try_to_imply(request, call)) is not None:
                    return response
        raise ServiceError(
            f"Other snapshots of {request.chain.underlying} kept getting in first. Try again.",
            "ABORTED",
        )

    @rpc(Role.READ)
    def GetForwardCurve(
        self, request: pb.GetForwardCurveRequest, call: Call
    ) -> pb.GetForwardCurveResponse:
        check_underlying(request.underlying)
        if (record := self._store.get(request.underlying)) is None:
            raise NotFoundError(f"There are no forwards for {request.underlying!r}.")
        as_of = instant_of(record.forwards.as_of, "as_of")
        response = pb.GetForwardCurveResponse(
            forwards=record.forwards, age_seconds=time.time() - as_of.timestamp()
        )
        if expiries.count(request.expiries):
            limit = self._settings.max_grid_points
            years = columns.years_of(request.expiries, as_of, record.exchange, limit)
            columns.still_to_come(years)
            curve = decode(ForwardCurve, record.forwards.curve)
            with np.errstate(all="ignore"):
                forward, discount = curve.forward(years), curve.discount(years)
            set_columns(response, years=years, forward=forward, discount=discount)
        return response

    @rpc(Role.READ)
    def GetForwardState(
        self, request: pb.GetForwardStateRequest, call: Call
    ) -> pb.GetForwardStateResponse:
        record = self._record(request.underlying, request.as_of)
        if record is None:
            return pb.GetForwardStateResponse()
        state = record.state_for(request.as_of)
        return pb.GetForwardStateResponse(state=state, revision=record.revision)

    @rpc(Role.WRITE)
    def PublishForwards(
        self, request: pb.PublishForwardsRequest, call: Call
    ) -> pb.PublishForwardsResponse:
        forwards = decode(ImpliedForwards, request.forwards, "forwards")
        state = forwards.state
        if state.underlying != forwards.underlying or state.as_of > forwards.as_of:
            raise InputError("The state does not belong to these forwards.", "forwards.state")
        exchange = exchanges.exchange(request.exchange or _DEFAULT_EXCHANGE).code
        message = encode(forwards, forwards_pb2.ImpliedForwards())
        record = self._record(message.underlying, message.as_of)
        if record and record.is_after(message.as_of):
            return pb.PublishForwardsResponse(stored=False)
        revision = record.revision if record else 0
        before = record.state_for(message.as_of) if record else None
        return pb.PublishForwardsResponse(
            stored=revision == request.revision
            and self._store.put(ForwardRecord(revision + 1, exchange, message, before))
        )

    def _try_to_imply(
        self, request: pb.ImplyForwardsRequest, call: Call
    ) -> pb.ImplyForwardsResponse | None:
        """None if another snapshot was stored meanwhile, so that the state used is out of date."""
        chain = request.chain
        record = self._record(chain.underlying, chain.as_of)
        state = record.state_for(chain.as_of) if record and not request.ignore_state else None
        arguments = [request.SerializeToString(), state.SerializeToString() if state else b""]
        (answer,) = self._workers.run(jobs.imply, arguments, call)
        forwards = forwards_pb2.ImpliedForwards.FromString(answer)
        is_late = record is not None and record.is_after(chain.as_of)
        if is_late and not request.ignore_state:
            forwards.assumptions.append(_LATE)
        if is_late or request.dry_run:
            return pb.ImplyForwardsResponse(forwards=forwards)
        call.check()
        revision = record.revision + 1 if record else 1
        exchange = chain.exchange or _DEFAULT_EXCHANGE
        if not self._store.put(ForwardRecord(revision, exchange, forwards, state)):
            return None
        return pb.ImplyForwardsResponse(forwards=forwards, stored=True)

    def _record(self, underlying: str, as_of: Timestamp) -> ForwardRecord | None:
        check_underlying(underlying)
        self._settings.refuse_future(instant_of(as_of, "as_of").timestamp(), "as_of")
        return self._store.get(underlying)
