"""The work that runs in a child process."""

import contextlib
import json
from collections.abc import Iterator

from volsmith.calibration import registry
from volsmith.calibration.pipeline import calibrate, check_settings
from volsmith.calibration.result import Calibration
from volsmith.errors import VolsmithError
from volsmith.forwards.implied import SETTINGS as FORWARD_SETTINGS
from volsmith.forwards.results import ImpliedForwards
from volsmith.surface.vol_surface import VolSurface
from volsmith.universe.stream import Job, calibrate_many
from volsmith.v1 import calibration_service_pb2 as pb
from volsmith.v1 import forwards_pb2
from volsmith.v1.forward_service_pb2 import ImplyForwardsRequest
from volsmith.wire.calibrations import decode_surface, encode_calibration
from volsmith.wire.chains import decode_chain, decode_events, decode_state
from volsmith.wire.mapping import decode
from volsmith_services.runtime.workers import exiting_cleanly


def check(request_bytes: bytes) -> Iterator[bytes]:
    """Refuses a CalibrateSurfaceRequest's bad options before its chain touches the Kalman state.

    Gives the ImplyForwardsRequest that goes with them, less the chain.
    """
    request = pb.CalibrateSurfaceRequest.FromString(request_bytes)
    options = request.options
    check_settings(model_of(options), dict(options.settings))
    decode_events(request.events)
    companions(options)
    settings = {
        name: value
        for name, value in options.settings.items()
        if name.partition(".")[0] in FORWARD_SETTINGS
    }
    yield ImplyForwardsRequest(
        settings=settings, ignore_state=options.ignore_state, dry_run=options.dry_run
    ).SerializeToString()


def fit(request_bytes: bytes, forwards_bytes: bytes) -> Iterator[bytes]:
    """A CalibrateSurfaceRequest and its ImpliedForwards give a Calibration."""
    request = pb.CalibrateSurfaceRequest.FromString(request_bytes)
    prior, reference = companions(request.options)
    calibration = calibrate(
        decode_chain(request.chain),
        model_of(request.options),
        settings=dict(request.options.settings),
        forwards=decode(ImpliedForwards, forwards_pb2.ImpliedForwards.FromString(forwards_bytes)),
        prior=prior,
        reference=reference,
        events=decode_events(request.events),
    )
    yield encode_calibration(calibration).SerializeToString()


def fit_many(cluster: bytes, *pairs: bytes) -> Iterator[bytes]:
    """Each CalibrateSurfaceRequest and its ForwardState give a CalibrateUniverseResponse.

    `cluster` is JSON: where `calibrate_many` is to run. All the requests have one model.
    """
    jobs, places = [], []
    for index, (request_bytes, state_bytes) in enumerate(zip(pairs[::2], pairs[1::2], strict=True)):
        request = pb.CalibrateSurfaceRequest.FromString(request_bytes)
        try:
            chain, events = decode_chain(request.chain), decode_events(request.events)
            jobs.append(Job(chain, decode_state(state_bytes), *companions(request.options), events))
            places.append(index)
        except VolsmithError as error:
            yield _result(index, str(error))
    model, settings = model_of(request.options), dict(request.options.settings)
    fits = calibrate_many(jobs, model, settings, **json.loads(cluster))
    with exiting_cleanly(), contextlib.closing(fits):
        for place, fitted in fits:
            yield _result(places[place], fitted)


def _result(index: int, fitted: Calibration | str) -> bytes:
    result = pb.CalibrateUniverseResponse(index=index)
    if isinstance(fitted, str):
        result.error = fitted
    else:
        encode_calibration(fitted, result.calibration)
    return result.SerializeToString()


def model_of(options: pb.CalibrationOptions) -> str:
    return options.model or registry.MODEL_NAMES[0]


def companions(options: pb.CalibrationOptions) -> tuple[VolSurface | None, VolSurface | None]:
    """The prior and the reference. The service has fetched any that were stored."""

    def given(source: pb.SurfaceSource, name: str) -> VolSurface | None:
        return decode_surface(source.given, name) if source.HasField("given") else None

    return given(options.prior, "options.prior"), given(options.reference, "options.reference")
