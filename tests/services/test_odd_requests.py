"""No request, however odd, crashes a server or gets INTERNAL or UNKNOWN."""

import math

import grpc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.servers import Server
from tests.services.valid_requests import METHODS, send, valid_request
from tests.values import small_chain, small_stock_surface, spoil_number
from volsmith import Client, fit
from volsmith.v1.surface_service_pb2 import PublishSurfaceRequest
from volsmith.v1.surface_service_pb2_grpc import SurfaceServiceStub
from volsmith.wire.calibrations import encode_calibration

PROPER = {"OK", "INVALID_ARGUMENT", "NOT_FOUND", "FAILED_PRECONDITION", "OUT_OF_RANGE"}
SLOW = ("ImplyForwards", "CalibrateSurface", "CalibrateUniverse")
READS_OF_A_SURFACE = [n for n, m in METHODS.items() if "selector" in m.input_type.fields_by_name]
# More than any batch or grid may hold.
HUGE = 100_001

NUMBERS = (
    st.sampled_from(
        [
            math.nan,
            math.inf,
            -math.inf,
            0.0,
            -1.0,
            1e308,
            5e-324,
            1e-12,
            1e-6,
            0.3,
            1.0,
            99.0,
            5e3,
            1e9,
        ]
    )
    | st.floats()
)
TEXTS = (
    st.sampled_from(
        [
            *(
                "",
                "\0",
                "x" * 20_000,
                "💥" * 64,
                "'; DROP TABLE surfaces; --",
                "%s{0}",
                "a\nb",
                "../x",
            ),
            *(
                "STOCK",
                "2025-06-20",
                "0001-01-01",
                "9999-12-31",
                "XNSE",
                "svi",
                "spline.mode",
                "1e999",
            ),
        ]
    )
    | st.text()
)


def values(field):
    if field.enum_type:
        return st.sampled_from([*field.enum_type.values_by_number, 99, -1])
    if field.cpp_type in (field.CPPTYPE_INT32, field.CPPTYPE_UINT32):
        return st.sampled_from([0, 1, 2**31 - 1] + [-1] * (field.cpp_type == field.CPPTYPE_INT32))
    if field.cpp_type == field.CPPTYPE_INT64:
        return st.sampled_from([0, 1, -1, 1_750_000_000, 2**40, 2**63 - 1, -(2**63)])
    return {field.CPPTYPE_DOUBLE: NUMBERS, field.CPPTYPE_STRING: TEXTS}.get(
        field.cpp_type, st.booleans()
    )


def spoil(draw, message):
    """Changes one field, at any depth, whether or not it was set."""
    field = draw(st.sampled_from(list(message.DESCRIPTOR.fields)))
    held = getattr(message, field.name)
    if draw(st.integers(0, 11)) == 11:
        message.ClearField(field.name)
    elif field.message_type and field.message_type.GetOptions().map_entry:
        held[draw(TEXTS)] = draw(TEXTS)
    elif field.message_type and field.is_repeated:
        place = draw(st.integers(0, len(held)))
        spoil(draw, held[place] if place < len(held) else held.add())
    elif field.message_type:
        spoil(draw, held)
    elif not field.is_repeated:
        setattr(message, field.name, draw(values(field)))
    else:
        value = draw(values(field))
        how = draw(st.sampled_from(["one", "one", "all", "all", "single", "more", "huge"]))
        if how == "one" and held:
            held[draw(st.integers(0, len(held) - 1))] = value
        elif how == "more":
            held.append(value)
        else:
            count = {"single": 1, "huge": HUGE if len(str(value)) < 30 else 2}.get(how, len(held))
            held[:] = [value] * max(count, 1)


@pytest.fixture(scope="module")
def target(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("odd")
    with (
        Server("all", folder, store=postgres.new_database()) as server,
        grpc.insecure_channel(server.address, [("grpc.max_receive_message_length", -1)]) as channel,
        Client(server.address) as client,
    ):
        client.publish(small_stock_surface())
        request = valid_request("CalibrateSurface", "SOUND")
        assert send(channel, "CalibrateSurface", request.SerializeToString())[0] == "OK"
        yield server, channel
        assert server.health() == "SERVING"


def check(server, outcome):
    errors = [] if outcome[0] in PROPER else server.events("unexpected error")[-1:]
    assert outcome[0] in PROPER, "\n".join([outcome[1], *(e["exception"] for e in errors)])


@pytest.mark.parametrize("name", METHODS)
def test_the_unspoiled_request_succeeds(target, name):
    payload = valid_request(name, "SOUND").SerializeToString()
    assert send(target[1], name, payload) == ("OK", "")


@pytest.mark.parametrize("name", METHODS)
def test_a_spoiled_request_gets_a_proper_status(target, name):
    server, channel = target
    # Writes go under another name, so that the reads keep a sound surface to work on.
    is_write = name in SLOW or name.startswith("Publish")
    valid = valid_request(name, "SPOILED" if is_write else "SOUND")

    @settings(max_examples=settings().max_examples * (1 if name in SLOW else 2))
    @given(st.data())
    def run(data):
        request = type(valid).FromString(valid.SerializeToString())
        if getattr(request, "underlying", "") and not is_write and data.draw(st.booleans()):
            request.underlying = "STOCK"
        for _ in range(data.draw(st.integers(1, 3))):
            spoil(data.draw, request)
        check(server, send(channel, name, request.SerializeToString()))

    run()


def test_reads_of_an_odd_but_accepted_surface_get_a_proper_status(target):
    server, channel = target
    stub = SurfaceServiceStub(channel)
    reads = {name: valid_request(name, "ODD") for name in READS_OF_A_SURFACE}
    surfaces = [small_stock_surface(), *(fit(small_chain(), m) for m in ("s3", "sabr", "mixture"))]

    @settings(max_examples=settings().max_examples * 2)
    @given(st.integers(0, len(surfaces) - 1), st.data())
    def run(index, data):
        message = encode_calibration(surfaces[index].calibration)
        message.surface.underlying, message.diagnostics.certified = "ODD", False
        spoil_number(data.draw, message.surface, NUMBERS)
        request = PublishSurfaceRequest(calibration=message)
        check(server, outcome := send(channel, "PublishSurface", request.SerializeToString()))
        if outcome[0] == "OK":
            version = stub.PublishSurface(request).entry.version.version
            for name, read in reads.items():
                read.selector.version = version
                check(server, send(channel, name, read.SerializeToString()))

    run()


@settings(max_examples=150)
@given(st.sampled_from(list(METHODS)), st.binary(max_size=40))
def test_bytes_that_are_no_message_get_a_proper_status(target, name, payload):
    check(target[0], send(target[1], name, payload))
