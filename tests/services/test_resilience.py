"""Separate processes on loopback, killed at awkward moments."""

import collections
import itertools
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest

import volsmith
from tests.servers import PATIENCE, Postgres, eventually
from tests.values import small_surface, variant
from volsmith.v1 import surface_service_pb2 as pb
from volsmith.v1.pricing_service_pb2 import PriceVanillaRequest
from volsmith.v1.pricing_service_pb2_grpc import PricingServiceStub
from volsmith.v1.surface_service_pb2_grpc import SurfaceServiceStub
from volsmith.wire.calibrations import encode_calibration

CONTRACT = (5000, 0.5, True)
# Otherwise a new channel inherits the backoff of the last one to the same port.
FRESH = [("grpc.use_local_subchannel_pool", 1)]


def snapshot(number):
    return encode_calibration(variant(seconds=number).calibration)


@pytest.mark.timeout(900)
def test_fifty_sigkills_lose_no_acknowledged_version_and_leave_no_partial_one(start, store_url):
    acknowledged, numbers, pauses = {}, itertools.count(), random.Random(0)

    def publish_until_killed(stub, under_way):
        for number in numbers:
            try:
                request = pb.PublishSurfaceRequest(calibration=snapshot(number))
                version = stub.PublishSurface(request, PATIENCE).entry.version.version
            except grpc.RpcError as error:
                under_way.set()
                return error.code()
            assert acknowledged.setdefault(version, number) == number
            under_way.set()

    server = start("surface", store=store_url)
    for _ in range(50):
        under_way = threading.Event()
        with grpc.insecure_channel(server.address, FRESH) as channel, ThreadPoolExecutor(3) as pool:
            stub = SurfaceServiceStub(channel)
            writers = [pool.submit(publish_until_killed, stub, under_way) for _ in range(3)]
            under_way.wait(PATIENCE)
            time.sleep(pauses.uniform(0, 0.03))
            server.kill()
            assert {writer.result() for writer in writers} == {grpc.StatusCode.UNAVAILABLE}
        server.start()

    with (
        volsmith.Client(server.address) as client,
        grpc.insecure_channel(server.address, FRESH) as c,
    ):
        listed, start_time = client.list_surfaces("INDEX"), small_surface().as_of
        stored = {each.version: int((each.as_of - start_time).total_seconds()) for each in listed}
        assert sorted(stored) == list(range(1, len(stored) + 1))
        assert len(acknowledged) >= 50
        assert acknowledged.items() <= stored.items()
        for version, number in stored.items():
            request = pb.GetSurfaceRequest(
                underlying="INDEX", selector={"version": version}, include_quotes=True
            )
            assert SurfaceServiceStub(c).GetSurface(request).calibration == snapshot(number)
        assert stored[client.get_surface("INDEX").version] == max(stored.values())


def served_version(server):
    """Asks one replica, with no retry and no hint, so that only its cache can answer."""
    with grpc.insecure_channel(server.address, FRESH) as channel:
        if server.role == "surface":
            answer = SurfaceServiceStub(channel).GetSurface(
                pb.GetSurfaceRequest(underlying="INDEX")
            )
        else:
            request = PriceVanillaRequest(
                underlying="INDEX", strike=5000, expiry={"years": 0.5}, is_call=True
            )
            answer = PricingServiceStub(channel).PriceVanilla(request)
    return answer.version.version


def seconds_to_reach(replicas, writer, numbers):
    """The best of three, since a busy machine can hold up any one process for a second."""
    times = []
    for number in itertools.islice(numbers, 3):
        version, published = writer.publish(variant(seconds=number)).version, time.monotonic()
        for replica in replicas:
            eventually(lambda r=replica, v=version: served_version(r) == v, "the new version")
        times.append(time.monotonic() - published)
    return min(times)


@pytest.mark.timeout(900)
def test_no_read_fails_while_replicas_die_and_postgres_restarts(start):
    with Postgres() as postgres:
        url, numbers = postgres.new_database(), itertools.count(1)
        surfaces = [start("surface", store=url, wait=False) for _ in range(2)]
        addresses = ",".join(server.wait_until_listening().address for server in surfaces)
        pricers = [start("pricing", surface_address=addresses) for _ in range(2)]
        writer, reader = volsmith.Client(addresses), volsmith.Client(addresses)
        pricer = volsmith.Client(",".join(server.address for server in pricers))
        writer.publish(variant())
        assert seconds_to_reach(surfaces + pricers, writer, numbers) < 1

        reads, done, price = collections.Counter(), threading.Event(), variant().price(*CONTRACT)

        def read(kind):
            while not done.wait(0.002):
                if kind == "price":
                    assert pricer.price_vanilla("INDEX", *CONTRACT).price == price
                else:
                    assert reader.get_surface("INDEX").diagnostics.certified
                reads[kind] += 1

        def let_reads_go_on():
            goal = {kind: reads[kind] + 20 for kind in ("price", "surface")}
            eventually(
                lambda: all(reads[k] > goal[k] for k in goal) or any(r.done() for r in readers)
            )

        with ThreadPoolExecutor(4) as pool:
            readers = [pool.submit(read, kind) for kind in ("price", "surface") * 2]
            try:
                let_reads_go_on()
                surfaces[0].kill()
                pricers[0].kill()
                let_reads_go_on()
                postgres.stop(signal.SIGQUIT)
                eventually(lambda: surfaces[1].health() == "NOT_SERVING")
                assert surfaces[1].health("readiness") == "SERVING"
                let_reads_go_on()
                postgres.start()
                for server in (surfaces[0].start(), pricers[0].start(), surfaces[1], pricers[1]):
                    server.wait_until_ready()
                assert seconds_to_reach(surfaces + pricers, writer, numbers) < 1
            finally:
                done.set()
            for each in readers:
                each.result()

        for server in surfaces:
            server.kill()
        eventually(lambda: pricers[1].health() == "NOT_SERVING")
        assert pricer.price_vanilla("INDEX", *CONTRACT).price == price


def test_replicas_start_over_when_the_store_is_replaced(start, tmp_path):
    surface = start("surface")
    pricing = start("pricing", surface_address=surface.address)
    with volsmith.Client(surface.address) as client:
        for seconds in (10, 20):
            client.publish(variant(seconds=seconds))
        eventually(lambda: served_version(pricing) == 2)
        surface.kill()
        surface.settings["store"] = f"sqlite:///{tmp_path}/other.db"
        surface.start().wait_until_ready()
        client.publish(variant())
    eventually(lambda: served_version(pricing) == 1)


@pytest.mark.timeout(1800)
def test_memory_stays_flat_over_100_000_reads_and_1_000_publishes(start):
    server, numbers = start("all"), itertools.count()
    with grpc.insecure_channel(server.address) as channel:
        stub = SurfaceServiceStub(channel)
        price = PriceVanillaRequest(
            underlying="INDEX", strike=5e3, expiry={"years": 1}, is_call=True
        )
        reads = [
            (channel.unary_unary(f"/volsmith.v1.{method}"), request.SerializeToString())
            for method, request in (
                ("SurfaceService/GetSurface", pb.GetSurfaceRequest(underlying="INDEX")),
                ("PricingService/PriceVanilla", price),
            )
        ]

        def cycle(number):
            stub.PublishSurface(pb.PublishSurfaceRequest(calibration=snapshot(number)))
            for call, payload in reads * 50:
                call(payload)

        def megabytes_after(cycles):
            with ThreadPoolExecutor(8) as pool:
                list(pool.map(cycle, itertools.islice(numbers, cycles)))
            return psutil.Process(server.pid).memory_info().rss / 2**20

        warm, last = megabytes_after(200), megabytes_after(800)
    print(f"resident memory went from {warm:.1f} to {last:.1f} MB")
    assert last - warm < 5
