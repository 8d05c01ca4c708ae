from datetime import timedelta
from itertools import islice

import grpc
import numpy as np
import pytest

import volsmith
from tests.values import assert_same, small_stock_surface, small_surface, variant
from volsmith.analytics import deltas, distribution, replication, term
from volsmith.analytics.scenarios import Scenario, shifted
from volsmith.errors import InputError, LimitError, NotFoundError
from volsmith.v1 import surface_service_pb2 as pb
from volsmith.v1.surface_service_pb2_grpc import SurfaceServiceStub
from volsmith.wire.calibrations import encode_calibration

YEARS = np.array([0.1, 0.5, 0.5])


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield SurfaceServiceStub(channel)


def code_of(call, request):
    with pytest.raises(grpc.RpcError) as caught:
        list(call(request))
    return caught.value.code().name


def test_a_surface_comes_back_exactly_and_with_its_quotes_only_on_request(client):
    assert_same(
        client.get_surface("STOCK", quotes=True).calibration, small_stock_surface().calibration
    )
    assert client.get_surface("STOCK").diagnostics.quotes is None


def test_versions_are_served_as_latest_by_number_by_time_and_as_the_reference(client):
    first, second, late = (variant("VERSIONS", seconds) for seconds in (0, 600, 300))
    assert [client.publish(s).version for s in (first, second, late, first)] == [1, 2, 3, 1]
    assert client.get_surface("VERSIONS").version == 2
    assert client.get_surface("VERSIONS", version=3).as_of == late.as_of
    assert client.get_surface("VERSIONS", as_of=late.as_of + timedelta(seconds=1)).version == 3
    assert client.get_surface("VERSIONS", as_of=second.as_of).version == 2
    with pytest.raises(NotFoundError, match="reference"):
        client.get_surface("VERSIONS", reference=True)
    for version in (1, 3):
        assert client.mark_reference("VERSIONS", version).is_reference
        assert client.get_surface("VERSIONS", reference=True).version == version
    listed = client.list_surfaces("VERSIONS")
    assert [(v.version, v.is_latest, v.is_reference) for v in listed] == [
        (3, False, True),
        (2, True, False),
        (1, False, False),
    ]


def test_a_false_claim_to_be_certified_is_refused(stub):
    message = encode_calibration(variant("FALSE").calibration)
    smiles = message.surface.variance.sliced.smiles
    smiles[-1].CopyFrom(smiles[0])
    request = pb.PublishSurfaceRequest(calibration=message)
    assert code_of(stub.PublishSurface, request) == "INVALID_ARGUMENT"
    request.calibration.diagnostics.certified = False
    assert not stub.PublishSurface(request).entry.version.certified


@pytest.mark.parametrize("underlying", ["", "PAGED"])
def test_pages_add_up_to_the_whole_listing(client, stub, underlying):
    for seconds in range(5):
        client.publish(variant("PAGED", seconds))
    request, entries = pb.ListSurfacesRequest(underlying=underlying, page_size=2), []
    while True:
        page = stub.ListSurfaces(request)
        assert 0 < len(page.entries) <= 2
        entries += [(entry.version.underlying, entry.version.version) for entry in page.entries]
        request.page_token = page.next_page_token
        if not page.next_page_token:
            break
    assert len(entries) > 2
    assert entries == [(v.underlying, v.version) for v in client.list_surfaces(underlying or None)]
    assert code_of(stub.ListSurfaces, pb.ListSurfacesRequest(page_token="?")) == "INVALID_ARGUMENT"


def test_a_watch_resumes_after_a_restart_and_misses_nothing(start):
    server = start("surface")
    with volsmith.Client(server.address) as client:
        client.publish(variant("A"))
        versions = client.watch_surfaces("A")
        client.publish(variant("B"))
        client.publish(variant("A", 1))
        assert next(versions).version == 2
        server.kill()
        with volsmith.Client(start("surface").address) as other:
            other.publish(variant("A", 2))
            other.publish(variant("A", -1))
        server.start()
        assert [(v.version, v.is_latest) for v in islice(versions, 2)] == [(3, True), (4, False)]
        current = islice(client.watch_surfaces(current=True), 2)
        assert [(v.underlying, v.version) for v in current] == [("B", 1), ("A", 3)]


def test_a_token_from_another_store_is_out_of_range(stub):
    request = pb.WatchSurfacesRequest(resume_token="0123456789abcdef-1")
    assert code_of(stub.WatchSurfaces, request) == "OUT_OF_RANGE"


@pytest.mark.parametrize("axis", ["strikes", "moneyness", "deltas"])
def test_a_grid_needs_no_model_code(stub, axis):
    surface = small_stock_surface()
    levels = {"strikes": [95, 100, 110], "moneyness": [0.9, 1, 1.1], "deltas": [-0.25, 0.5, 0.25]}
    grid = pb.Points(expiries={"years": [0.25, 1]}, **{axis: levels[axis]})
    response = stub.GetSurface(
        pb.GetSurfaceRequest(underlying="STOCK", grid=grid, omit_calibration=True)
    )
    assert not response.HasField("calibration")
    years, level = np.repeat([0.25, 1.0], 3), np.tile(levels[axis], 2).astype(float)
    if axis == "deltas":
        strikes = deltas.strike_by_delta(surface.calibration.surface, level, years)
    else:
        strikes = level * (surface.forward(years) if axis == "moneyness" else 1)
    assert response.grid.strike == strikes.tolist()
    assert response.grid.vol == surface.vol(strikes, years).tolist()
    assert response.grid.forward == surface.forward([0.25, 1]).tolist()


def test_an_empty_grid_is_the_money_at_each_fitted_expiry(stub):
    grid = stub.GetSurface(pb.GetSurfaceRequest(underlying="INDEX", grid={})).grid
    assert grid.years == small_surface().calibration.surface.variance.expiries.tolist()
    assert grid.strike == grid.forward


def test_a_grid_past_the_limit_is_refused(stub):
    grid = pb.Points(expiries={"years": [1.0] * 1_000}, strikes=[100.0] * 1_000)
    request = pb.GetSurfaceRequest(underlying="INDEX", grid=grid)
    assert code_of(stub.GetSurface, request) == "INVALID_ARGUMENT"


def test_every_measure_equals_the_librarys(client):
    surface, delta = small_stock_surface(), np.array([0.25, 0.25, 0.1])
    inner = surface.calibration.surface
    strike = deltas.strike_by_delta(inner, delta, YEARS, "spot")
    expected = {
        "vol": surface.vol(strike, YEARS),
        "strike": strike,
        "years": YEARS,
        "forward": surface.forward(YEARS),
        "discount": surface.discount(YEARS),
        "vol_error": surface.vol_error(strike, YEARS),
        "bid_vol": surface.bid_vol(strike, YEARS),
        "ask_vol": surface.ask_vol(strike, YEARS),
        "density": distribution.density(inner, strike, YEARS),
        "probability_below": distribution.probability_below(inner, strike, YEARS),
        "risk_reversal": deltas.risk_reversal(inner, delta, YEARS, "spot"),
        "butterfly": deltas.butterfly(inner, delta, YEARS, "spot"),
        "atm_vol": term.atm_vol(inner, YEARS),
        "forward_vol": term.forward_vol(inner, np.full(3, 0.05), YEARS),
        "variance_swap": replication.variance_swap(inner, YEARS),
        "vol_index": np.array([replication.vol_index(inner, 365 * t) for t in YEARS]),
        **replication.moments(inner, YEARS)._asdict(),
    }
    assert len(expected) == len(pb.Measure.values()) - 1
    served = client.evaluate(
        "STOCK", YEARS, list(expected), delta=delta, convention="spot", forward_start=0.05
    )
    for name, values in expected.items():
        np.testing.assert_allclose(served[name], values, rtol=1e-12, err_msg=name)


def test_quantiles_and_scenarios_equal_the_librarys(client):
    inner, scenario = small_surface().calibration.surface, Scenario(-0.1, 0.02, 3, "strike")
    served = client.evaluate("INDEX", YEARS, ["strike"], probability=0.05, scenario=scenario)
    expected = distribution.quantile(shifted(inner, scenario), np.full(3, 0.05), YEARS)
    assert_same(served["strike"], expected)


def test_an_evaluation_that_makes_no_sense_is_refused(client):
    with pytest.raises(InputError, match="needs deltas"):
        client.evaluate("INDEX", 0.5, ["butterfly"], strike=5000)
    with pytest.raises(InputError, match="only one"):
        client.evaluate("INDEX", 0.5, strike=5000, delta=0.25)
    with pytest.raises(LimitError, match="different expiries"):
        client.evaluate("INDEX", np.linspace(0.1, 1, 1_001), ["variance_swap"])
