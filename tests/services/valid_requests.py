"""A request that succeeds for each RPC, and a way to send any bytes to any of them."""

from google.protobuf import message_factory

from tests.values import small_chain, variant
from volsmith.v1 import (
    calibration_service_pb2,
    forward_service_pb2,
    forwards_pb2,
    market_pb2,
    pricing_service_pb2,
    surface_service_pb2,
)
from volsmith.wire.calibrations import encode_calibration
from volsmith.wire.mapping import encode
from volsmith_services.runtime.calls import path_of

METHODS = {
    method.name: method
    for module in (
        forward_service_pb2,
        calibration_service_pb2,
        surface_service_pb2,
        pricing_service_pb2,
    )
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}


def valid_request(name, underlying):
    """It succeeds once CalibrateSurface's has been sent for the same underlying."""
    chain = encode(small_chain(underlying), market_pb2.Chain())
    calibration = variant(underlying).calibration
    forwards = encode(calibration.diagnostics.forwards, forwards_pb2.ImpliedForwards())
    forwards.underlying = forwards.state.underlying = underlying
    named, expiries = {"underlying": underlying}, {"expiries": {"years": [0.25, 0.5]}}
    contract = {**named, "strike": 5000, "expiry": {"years": 0.25}, "is_call": True}
    contracts = {**named, **expiries, "strike": [5000, 5100], "is_call": [True]}
    fields = {
        "ImplyForwards": {"chain": chain},
        "GetForwardCurve": {**named, **expiries},
        "GetForwardState": {**named, "as_of": chain.as_of},
        "PublishForwards": {"forwards": forwards},
        "CalibrateSurface": {"chain": chain},
        "CalibrateUniverse": {"chains": [{"chain": chain}]},
        "PublishSurface": {"calibration": encode_calibration(calibration)},
        "GetSurface": {**named, "grid": {**expiries, "deltas": [0.25]}},
        "ListSurfaces": named,
        "WatchSurfaces": {"underlyings": [underlying]},
        "EvaluateSurface": {
            **named,
            "points": {**expiries, "deltas": [0.25]},
            "measures": surface_service_pb2.Measure.values()[1:],
            "forward_start": {"years": [0.1]},
        },
        "MarkReferenceSurface": {**named, "version": 1},
        "PriceVanilla": contract,
        "BatchPriceVanilla": contracts,
        "PriceBarrier": {**contract, "upper_barrier": 5500, "terms": {"accuracy": "ACCURACY_FAST"}},
        "GetLocalVol": {**named, **expiries, "spot": [5000]},
        "ImplyVol": {**contracts, "price": [150]},
    }
    return message_factory.GetMessageClass(METHODS[name].input_type)(**fields[name])


def send(channel, name, payload, timeout=120, metadata=()):
    """The call's status name and details. An endless stream counts as OK once it has begun."""
    path = path_of(METHODS[name])
    if not METHODS[name].server_streaming:
        call = channel.unary_unary(path).future(payload, timeout, metadata)
        return call.code().name, call.details()
    call = channel.unary_stream(path)(payload, timeout, metadata)
    try:
        for _ in call:
            if name == "WatchSurfaces":
                call.cancel()
                return "OK", ""
    except type(call):
        pass
    return call.code().name, call.details()
