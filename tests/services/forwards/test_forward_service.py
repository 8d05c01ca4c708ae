from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import volsmith
from tests.values import assert_same, small_series
from volsmith.errors import NotFoundError
from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.screening import screen
from volsmith.v1 import forward_service_pb2 as pb
from volsmith.v1.forward_service_pb2_grpc import ForwardServiceStub


def in_process(chains):
    state = None
    for chain in chains:
        forwards = imply_forwards(screen(chain), None, state)
        state = forwards.state
    return forwards


def test_repeated_late_and_dry_snapshots_leave_the_filter_as_it_would_be(client):
    first, second, third, fourth = small_series("KALMAN")
    for chain in (first, third, third):
        client.imply_forwards(chain)
    assert "not smoothed" in client.imply_forwards(second).assumptions[-1]
    assert_same(client.imply_forwards(fourth, dry_run=True), in_process([first, third, fourth]))
    assert_same(client.get_forwards("KALMAN"), in_process([first, third]))
    assert_same(client.imply_forwards(fourth, ignore_state=True), in_process([fourth]))
    assert in_process([first, third]).state != in_process([third]).state


def test_two_replicas_apply_a_snapshot_once_and_the_state_outlives_them(start, postgres):
    chains, url = small_series("RACE"), postgres.new_database()
    servers = [start("forwards", store=url) for _ in range(2)]
    clients = [volsmith.Client(server.address) for server in servers]
    with ThreadPoolExecutor(2) as threads:
        for count in (1, 2, 3):
            racing = [threads.submit(each.imply_forwards, chains[count - 1]) for each in clients]
            for answer in racing:
                assert_same(answer.result(), in_process(chains[:count]))
    for server in servers:
        server.kill()
    with volsmith.Client(start("forwards", store=url).address) as client:
        assert_same(client.imply_forwards(chains[3]), in_process(chains))


def test_the_curve_is_evaluated_at_any_expiry(server, client):
    with pytest.raises(NotFoundError):
        client.get_forwards("CURVE")
    curve = client.imply_forwards(small_series("CURVE")[0]).curve
    with grpc.insecure_channel(server.address) as channel:
        request = pb.GetForwardCurveRequest(underlying="CURVE", expiries={"dates": ["2025-08-15"]})
        response = ForwardServiceStub(channel).GetForwardCurve(request)
    assert response.years[0] == pytest.approx(164 / 365, abs=1e-3)
    assert response.forward == curve.forward(response.years).tolist()
    assert response.discount == curve.discount(response.years).tolist()


def test_forwards_from_a_state_that_has_moved_on_are_not_stored(server, client):
    first, second, third, _ = small_series("LENT")
    with grpc.insecure_channel(server.address) as channel:
        stub = ForwardServiceStub(channel)
        client.imply_forwards(first)
        lent = stub.GetForwardState(pb.GetForwardStateRequest(underlying="LENT", as_of=third.as_of))
        forwards = stub.GetForwardCurve(pb.GetForwardCurveRequest(underlying="LENT")).forwards
        forwards.as_of.FromDatetime(third.as_of)
        client.imply_forwards(second)
        request = pb.PublishForwardsRequest(forwards=forwards, revision=lent.revision)
        assert not stub.PublishForwards(request).stored
    assert client.get_forwards("LENT").as_of == second.as_of
