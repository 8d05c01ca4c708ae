import contextlib
import signal
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

import volsmith
from tests.servers import eventually, free_port
from tests.services.valid_requests import send, valid_request
from tests.values import small_chain, small_surface, variant
from volsmith.errors import ServiceError
from volsmith.v1.surface_service_pb2 import WatchSurfacesRequest
from volsmith.v1.surface_service_pb2_grpc import SurfaceServiceStub


def scrape(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    text = opener.open(f"http://127.0.0.1:{port}/metrics", timeout=60).read().decode()
    return {
        (sample.name, *(sample.labels[key] for key in sorted(sample.labels))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


@contextlib.contextmanager
def stalled_calibration(server, client):
    """A calibration that stays in progress, because the server's one child is suspended."""
    (child,) = server.children
    child.suspend()
    with ThreadPoolExecutor(2) as threads:
        try:
            # The server admits one, so once either has been refused the other is in progress.
            racing = [threads.submit(client.calibrate, small_chain("SLOW")) for _ in range(2)]
            refused = eventually(lambda: next((each for each in racing if each.done()), None))
            assert refused.exception().code == "RESOURCE_EXHAUSTED"
            racing.remove(refused)
            yield racing[0]
        finally:
            child.resume()


@pytest.mark.parametrize(
    ("role", "settings", "words"),
    [
        ("all", {"port": 70_000}, "--port (VOLSMITH_PORT)"),
        ("all", {"store": "mysql://user:hunter22@/x"}, "The store's URL must be"),
        ("all", {"store": "sqlite:////no/such/folder/x.db"}, "unable to open"),
        ("all", {"write_tokens": "hunter2"}, "8 characters"),
        ("surface", {"tls_cert": "absent.pem", "tls_key": "absent.pem"}, "can't be read"),
        ("pricing", {}, "--surface-address"),
    ],
)
def test_a_bad_setting_stops_the_start_with_one_line(start, role, settings, words):
    server = start(role, wait=False, **settings)
    assert server.wait() == 1
    log = server.log_path.read_text()
    assert words in log.splitlines()[-1]
    assert "Traceback" not in log
    assert "hunter2" not in log


def test_a_port_in_use_is_not_shared(start, server):
    second = start("surface", wait=False, port=server.port)
    assert second.wait() == 1
    assert "Check that the port is free" in second.log_path.read_text()


def test_migrate_prepares_a_store_for_servers_that_may_not(start, postgres):
    url = postgres.new_database()
    server = start("surface", store=url, migrate=False)
    assert (server.health(), server.health("liveness")) == ("NOT_SERVING", "SERVING")
    assert start("migrate", wait=False, store=url).wait() == 0
    server.wait_until_ready()


def test_a_stalled_calibration_holds_up_no_read_and_is_drained_on_sigterm(start):
    server = start("all", max_calibrations=1, drain_seconds=200)
    with (
        volsmith.Client(server.address) as client,
        grpc.insecure_channel(server.address) as channel,
    ):
        client.publish(small_surface())
        watch = SurfaceServiceStub(channel).WatchSurfaces(WatchSurfacesRequest())
        health = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        assert next(watch).resume_token
        assert next(health).status == health_pb2.HealthCheckResponse.SERVING
        with stalled_calibration(server, client) as calibrating:
            assert client.price_vanilla("INDEX", 5000, 0.5, True).price > 0
            server.signal(signal.SIGTERM)
            assert next(health).status == health_pb2.HealthCheckResponse.NOT_SERVING
            with pytest.raises(grpc.RpcError, match="is stopping"):
                list(watch)
            assert not calibrating.done()
        assert calibrating.result().version == 1
    assert server.wait() == 0


def test_a_deadline_is_passed_on_and_stops_the_work(start):
    forwards, surface = start("forwards"), start("surface")
    server = start(
        "calibration", forwards_address=forwards.address, surface_address=surface.address
    )
    payload = valid_request("CalibrateSurface", "X").SerializeToString()
    with grpc.insecure_channel(server.address) as channel:
        assert send(channel, "CalibrateSurface", payload)[0] == "OK"
        (child,) = forwards.children
        child.suspend()
        try:
            assert send(channel, "CalibrateSurface", payload, timeout=3)[0] == "DEADLINE_EXCEEDED"
            eventually(lambda: not child.is_running(), "the abandoned child to be ended")
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
        assert send(channel, "CalibrateSurface", payload)[0] == "OK"
    surface.kill()
    eventually(lambda: server.health("readiness") == "NOT_SERVING")


def test_messages_and_streams_past_their_limits_are_refused(start):
    server = start("surface", max_message_megabytes=1, max_streams=2, max_concurrent_calls=4)
    with grpc.insecure_channel(server.address) as channel:
        assert send(channel, "PublishSurface", bytes(2**20 + 1))[0] == "RESOURCE_EXHAUSTED"
        watches = [SurfaceServiceStub(channel).WatchSurfaces(WatchSurfacesRequest()) for _ in "ab"]
        assert all(next(watch).resume_token for watch in watches)
        assert send(channel, "WatchSurfaces", b"")[0] == "RESOURCE_EXHAUSTED"
        assert send(channel, "ListSurfaces", b"")[0] == "OK"
        watches[0].cancel()
        eventually(lambda: send(channel, "WatchSurfaces", b"")[0] == "OK")


def test_quotes_from_the_future_can_be_refused(start):
    with volsmith.Client(start("surface", max_future_seconds=60).address) as client:
        now = time.time() - small_surface().as_of.timestamp()
        assert client.publish(variant(seconds=now)).is_latest
        with pytest.raises(volsmith.InputError, match="in the future"):
            client.publish(variant(seconds=now + 86_400))


def test_an_old_connection_is_renewed_and_its_streams_go_on(start):
    server = start("surface", max_connection_age_seconds=1)
    connections = psutil.Process(server.pid).net_connections
    with volsmith.Client(server.address) as client:
        versions = client.watch_surfaces()
        client.publish(variant())
        assert next(versions).version == 1
        first = {each.raddr for each in connections()}
        eventually(lambda: client.list_surfaces() and {c.raddr for c in connections()} - first)
        client.publish(variant(seconds=1))
        assert next(versions).version == 2


def test_a_flood_is_shed_and_not_queued(start):
    server = start("surface", max_concurrent_calls=4, max_pending_calls=4)
    with grpc.insecure_channel(server.address) as channel:
        call = channel.unary_unary("/volsmith.v1.SurfaceService/ListSurfaces")
        call(b"")
        server.signal(signal.SIGSTOP)
        flood = [call.future(b"", timeout=120) for _ in range(300)]
        server.signal(signal.SIGCONT)
        codes = [each.code().name for each in flood]
        assert set(codes) <= {"OK", "RESOURCE_EXHAUSTED", "CANCELLED"}
        assert 0 < codes.count("OK") < 150
        eventually(lambda: call.future(b"").code() is grpc.StatusCode.OK)


def test_metrics_show_calls_errors_age_and_fit_quality(start):
    server = start("surface", metrics_port=0)
    with volsmith.Client(server.address) as client:
        client.publish(small_surface())
        client.get_surface("INDEX")
        with pytest.raises(ServiceError):
            client.get_surface("INDEX", max_age=1)
    metrics = scrape(server.events("listening")[0]["metrics_port"])
    assert metrics["volsmith_rpcs_total", "OK", "GetSurface"] == 1
    assert metrics["volsmith_rpcs_total", "FAILED_PRECONDITION", "GetSurface"] == 1
    assert metrics["volsmith_rpc_seconds_count", "GetSurface"] == 1
    assert metrics["volsmith_surface_age_seconds", "INDEX"] > 86_400
    inside_share = small_surface().diagnostics.inside_share
    assert metrics["volsmith_surface_inside_share", "INDEX"] == inside_share
    assert metrics["volsmith_dependency_up", "store"] == 1


def test_a_trace_and_a_request_id_cross_from_one_service_to_the_next(start):
    spans = []

    class Collector(trace_service_pb2_grpc.TraceServiceServicer):
        def Export(self, request, context):  # noqa: N802
            for resource in request.resource_spans:
                spans.extend(span for scope in resource.scope_spans for span in scope.spans)
            return trace_service_pb2.ExportTraceServiceResponse()

    collector = grpc.server(ThreadPoolExecutor(1))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(Collector(), collector)
    endpoint = f"http://127.0.0.1:{collector.add_insecure_port('127.0.0.1:0')}"
    collector.start()
    try:
        surface = start("surface", otlp_endpoint=endpoint)
        pricing = start("pricing", otlp_endpoint=endpoint, surface_address=surface.address)
        with grpc.insecure_channel(pricing.address) as channel:
            payload = valid_request("PriceVanilla", "ABSENT").SerializeToString()
            outcome = send(channel, "PriceVanilla", payload, metadata=[("x-request-id", "desk-42")])
        assert (outcome[0], pricing.stop(), surface.stop()) == ("NOT_FOUND", 0, 0)
    finally:
        collector.stop(0)
    by_method = {span.name.rpartition("/")[2]: span for span in spans}
    assert by_method["GetSurface"].parent_span_id == by_method["PriceVanilla"].span_id
    for server in (pricing, surface):
        assert server.events("call")[0]["request_id"] == "desk-42"


def test_several_processes_share_a_port_and_a_lost_one_is_replaced(start):
    metrics_port = free_port()
    server = start("surface", fork=False, processes=2, metrics_port=metrics_port)
    eventually(lambda: len(server.events("listening")) == 2)
    assert {event["port"] for event in server.events("listening")} == {server.port}
    with volsmith.Client(server.address) as client:
        client.publish(variant())
        lost = server.children[-1]
        lost.kill()
        eventually(lambda: len(server.events("listening")) == 3)
        assert client.get_surface("INDEX").version == 1
    assert scrape(metrics_port)["volsmith_rpcs_total", "OK", "PublishSurface"] == 1
    server.kill()
    eventually(lambda: len(server.events("stopped")) == 2, "the orphans to stop")
