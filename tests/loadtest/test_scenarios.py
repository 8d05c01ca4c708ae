"""Real servers, briefly. Nothing here depends on how fast they are."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import numpy as np
import pytest

import volsmith
from loadtest import scenarios, workload
from loadtest.command import SLOS, main
from loadtest.generator import Call, offer
from loadtest.results import read_slos
from loadtest.transports import Balanced, Direct
from volsmith.simulation.market import AS_OF
from volsmith.v1.pricing_service_pb2 import PriceVanillaRequest, PriceVanillaResponse


def small_index():
    return workload.Market("index", volsmith.simulate, expiries=4, strikes=20)


@pytest.fixture(scope="module")
def echo_port():
    def refuse(_, context):
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "Full.")

    handlers = {"Echo": lambda body, _: body, "Refuse": refuse}
    server = grpc.server(ThreadPoolExecutor(2), options=[("grpc.max_receive_message_length", -1)])
    server.add_registered_method_handlers(
        "Test", {name: grpc.unary_unary_rpc_method_handler(it) for name, it in handlers.items()}
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield port
    server.stop(None).wait()


@pytest.mark.parametrize("connect", [Direct, lambda port: Balanced(f"127.0.0.1:{port}")])
def test_a_transport_carries_statuses_and_messages_past_any_window(echo_port, connect):
    bodies = [np.random.default_rng(0).bytes(size) for size in (9_000_000, 0, 70_000, 1)]
    calls = [Call("echo", "/Test/Echo", body, body.__eq__) for body in bodies]
    calls += [Call("fail", f"/Test/{name}", b"", bool) for name in ("Refuse", "Missing")]
    with closing(connect(echo_port)) as transport:
        codes = [outcome.code for outcome in offer(transport, [(0.0, call) for call in calls])]
    assert codes == [*["OK"] * 4, "RESOURCE_EXHAUSTED", "UNIMPLEMENTED"]


def test_an_answer_is_right_only_if_it_is_the_librarys_for_the_snapshot_that_it_names():
    market = small_index()
    call = market.prices("european")[0]
    request = PriceVanillaRequest.FromString(call.payload)
    price = market.surface(0).price(request.strike, request.expiry.years, request.is_call)
    market.calibrate(1)

    def is_right(price, snapshot):
        version = {"as_of": {"seconds": int(AS_OF.timestamp()) + snapshot}}
        return call.is_right(PriceVanillaResponse(price=price, version=version).SerializeToString())

    assert is_right(price, 0)
    assert not any((is_right(price + 1e-9, 0), is_right(price, 1), is_right(price, 7)))
    assert not call.is_right(b"\xff")


def test_every_scenario_gets_right_answers_and_a_breach_fails_the_run(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(workload, "index", small_index)
    monkeypatch.setattr(scenarios, "TURN_SECONDS", 0.04)
    shipped = read_slos(SLOS, scenarios.SCENARIOS)
    untimed = [
        line
        for name, kinds in shipped.items()
        for line in (f"[{name}]", *(f'"{kind}" = {{ errors = 0 }}' for kind in kinds))
    ]
    slos, report = tmp_path / "slos.toml", tmp_path / "report.json"
    slos.write_text("\n".join([*untimed, '"GetSurface, index" = { calls = 0 }']))
    assert main(["--seconds", "0.5", "--slos", str(slos), "--json", str(report)]) == 1
    (breach,) = (each for it in json.loads(report.read_text()).values() for each in it["breaches"])
    assert breach.startswith("GetSurface, index: calls is")
    assert "p99.9 ms" in capsys.readouterr().out
