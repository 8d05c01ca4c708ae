import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

import volsmith
from tests.certificates import certificates
from tests.servers import Server, eventually
from tests.services.valid_requests import METHODS, send, valid_request
from tests.values import small_chain, small_surface
from volsmith.errors import InputError, ServiceError
from volsmith.wire.channel import Tls, bearer
from volsmith_services.runtime.settings import load_settings

READ, OTHER_READ, WRITE = "reader-3f9a1c", "reader-77d0b2", "writer-5be204"
TOKENS = {"read_tokens": f"{READ}, {OTHER_READ}", "write_tokens": WRITE}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    for name, value in TOKENS.items():
        (folder / name).write_text(value + "\n")
    with (
        Server("all", folder, secrets_dir=folder, log_level="debug") as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        request = valid_request("CalibrateSurface", "X").SerializeToString()
        assert send(channel, "CalibrateSurface", request, metadata=bearer(WRITE))[0] == "OK"
        yield server, channel


@pytest.mark.parametrize("name", METHODS)
def test_every_call_needs_a_token_and_every_write_a_write_token(guarded, name):
    options, payload = METHODS[name].GetOptions(), valid_request(name, "X").SerializeToString()
    is_read = options.idempotency_level == options.NO_SIDE_EFFECTS
    codes = [
        send(guarded[1], name, payload, metadata=bearer(token))[0]
        for token in (None, WRITE[:-1], OTHER_READ, WRITE)
    ]
    reader = "OK" if is_read else "PERMISSION_DENIED"
    assert codes == ["UNAUTHENTICATED", "UNAUTHENTICATED", reader, "OK"]


def test_health_is_open_but_reflection_is_not(guarded):
    server, channel = guarded
    assert server.health() == "SERVING"
    reflect = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo
    request = reflection_pb2.ServerReflectionRequest(list_services="")
    assert reflect(iter([request])).code() is grpc.StatusCode.UNAUTHENTICATED
    (answer,) = reflect(iter([request]), metadata=bearer(READ))
    listed = {service.name for service in answer.list_services_response.service}
    assert {method.containing_service.full_name for method in METHODS.values()} < listed


def test_no_token_reaches_the_log_even_when_a_request_quotes_it(guarded):
    server, _ = guarded
    with (
        volsmith.Client(server.address, token=READ) as client,
        pytest.raises(volsmith.NotFoundError),
    ):
        client.get_surface(WRITE)
    log = server.log_path.read_text()
    assert "no surface for '***'" in log
    assert not any(token in log for token in (READ, OTHER_READ, WRITE))


def test_the_stores_password_reaches_neither_the_log_nor_a_caller(start, postgres):
    url = postgres.new_database().replace("volsmith@", "volsmith:s3cret%2Fword@") + "_absent"
    server = start("surface", store=url)
    with volsmith.Client(server.address) as client, pytest.raises(ServiceError) as caught:
        client.get_surface("X")
    assert (caught.value.code, server.health()) == ("UNAVAILABLE", "NOT_SERVING")
    assert "does not exist" in server.events("dependency is down")[0]["error"]
    assert "s3cret" not in server.log_path.read_text() + str(caught.value)


def test_another_address_needs_authentication_or_an_explicit_setting():
    with pytest.raises(InputError, match="--allow-unauthenticated"):
        load_settings({"host": "0.0.0.0"}).require_safe_to_listen()
    for guard in ({"allow_unauthenticated": True}, {"write_tokens": WRITE}, {"host": "::1"}):
        load_settings({"host": "0.0.0.0", **guard}).require_safe_to_listen()
    assert load_settings({}).host == "127.0.0.1"


def test_with_tls_only_the_health_port_speaks_plain_text(start, tmp_path):
    tls = certificates(tmp_path / "ours")
    server = start("surface", tls_cert=tls.cert, tls_key=tls.key, health_port=0)
    with grpc.insecure_channel(
        f"127.0.0.1:{server.events('listening')[0]['health_port']}"
    ) as probe:
        answer = health_pb2_grpc.HealthStub(probe).Check(health_pb2.HealthCheckRequest())
        assert (answer.status, send(probe, "ListSurfaces", b"")[0]) == (1, "UNIMPLEMENTED")
    with volsmith.Client(server.address, tls=Tls(tls.ca)) as client:
        assert client.publish(small_surface()).version == 1
    with volsmith.Client(server.address) as client, pytest.raises(ServiceError, match="TLS"):
        client.list_surfaces()


def test_four_separate_services_use_mutual_tls_and_tokens_between_them(start, tmp_path):
    tls, strangers = certificates(tmp_path / "ours"), certificates(tmp_path / "theirs")
    shared = {"tls_cert": tls.cert, "tls_key": tls.key, "tls_client_ca": tls.ca, **TOKENS}
    forwards, surface = start("forwards", **shared), start("surface", **shared)
    shared |= {"forwards_address": forwards.address, "surface_address": surface.address}
    calibration = start("calibration", token=WRITE, **shared)
    pricing, unwelcome = start("pricing", token=READ, **shared), start("pricing", **shared)
    with volsmith.Client(calibration.address, token=WRITE, tls=tls) as client:
        fitted = client.calibrate(small_chain())
    contract = (5000, 0.5, True)
    both = f"{pricing.address},{pricing.address}"
    with volsmith.Client(both, token=READ, tls=tls) as client:
        assert client.price_vanilla("INDEX", *contract).price == fitted.price(*contract)
    for refused in (Tls(tls.ca), Tls(tls.ca, strangers.cert, strangers.key)):
        with (
            volsmith.Client(pricing.address, token=READ, tls=refused) as client,
            pytest.raises(ServiceError),
        ):
            client.price_vanilla("INDEX", *contract)
    with (
        volsmith.Client(unwelcome.address, token=READ, tls=tls) as client,
        pytest.raises(ServiceError, match="this server's own token"),
    ):
        client.price_vanilla("INDEX", *contract)
    (request_id,) = [e["request_id"] for e in calibration.events("call")]
    for peer in (forwards, surface):
        eventually(lambda p=peer: request_id in [e["request_id"] for e in p.events("call")])
