import dataclasses
from datetime import timedelta

import grpc
import numpy as np
import pytest

import volsmith
from tests.servers import eventually, is_alive
from tests.values import assert_same, small_chain, small_series, small_stock_chain
from volsmith.errors import CalibrationError, InputError, NotFoundError
from volsmith.v1.surface_service_pb2 import EvaluateSurfaceRequest
from volsmith.v1.surface_service_pb2_grpc import SurfaceServiceStub


def unquoted(chain):
    nothing = dict.fromkeys(("bid", "ask", "last"), np.nan)
    return volsmith.Chain.from_quotes(
        "UNQUOTED",
        chain.as_of,
        expiry=chain.settlement,
        strike=chain.strike,
        is_call=True,
        **nothing,
    )


@pytest.mark.parametrize(
    ("chain", "model", "settings"),
    [
        (lambda: small_chain("SAME"), "spline", None),
        (lambda: small_stock_chain("SAME-STOCK"), "spline", {"forwards.method": "dividend"}),
        (lambda: small_chain("SAME-MIXTURE"), "mixture", {"mixture.components": 3}),
    ],
)
def test_the_same_chain_gives_the_same_surface_as_in_process(client, chain, model, settings):
    expected = volsmith.fit(chain(), model, settings=settings).calibration
    for _ in range(2):
        served = client.calibrate(chain(), model, settings=settings)
        assert served.version == 1
        assert_same(served.calibration, expected)
    assert_same(client.get_surface(chain().underlying, quotes=True).calibration, expected)


def test_an_event_reaches_the_fit_and_its_move_is_served(server, client):
    chain = small_chain("EARNINGS")
    events = [volsmith.Event(chain.as_of + timedelta(days=40), 0.02)]
    served = client.calibrate(chain, events=events)
    assert_same(served.calibration, volsmith.fit(chain, events=events).calibration)
    with grpc.insecure_channel(server.address) as channel:
        request = EvaluateSurfaceRequest(underlying="EARNINGS", include_earnings_moves=True)
        (move,) = SurfaceServiceStub(channel).EvaluateSurface(request).earnings_moves
    assert move.at.seconds == events[0].at.timestamp()


def test_the_stored_prior_is_the_surface_before_even_on_a_repeat(client):
    first, second, *_ = small_series("PRIOR")
    before = client.calibrate(first, prior="stored")
    state = before.diagnostics.forwards.state
    expected = volsmith.fit(second, prior=before, state=state).calibration
    for prior in ("stored", "stored", 1, before):
        served = client.calibrate(second, prior=prior)
        assert served.version == 2
        assert_same(served.calibration, expected)


def test_the_marked_reference_fills_the_gaps_of_a_mixture(client):
    full = small_chain("REFERENCE")
    reference = client.calibrate(full)
    client.mark_reference("REFERENCE", reference.version)
    thin = full.select((full.settlement < full.settlement.max()) | (full.strike < 0.9 * full.spot))
    served = client.calibrate(thin, "mixture", reference="stored", dry_run=True)
    assert_same(served.calibration, volsmith.fit(thin, "mixture", reference=reference).calibration)
    assert served.vol(full.spot, 2.0) != volsmith.fit(thin, "mixture").vol(full.spot, 2.0)
    assert (served.version, len(client.list_surfaces("REFERENCE"))) == (0, 1)


def test_bad_options_are_refused_before_any_state_changes(client):
    chain = small_chain("REFUSED")
    with pytest.raises(InputError, match="no model 'nope'"):
        client.calibrate(chain, "nope")
    with pytest.raises(InputError, match=r"spline\.nope"):
        client.calibrate(chain, settings={"spline.nope": 1})
    with pytest.raises(NotFoundError, match="version 7"):
        client.calibrate(chain, prior=7)
    with pytest.raises(NotFoundError):
        client.get_forwards("REFUSED")
    with pytest.raises(CalibrationError):
        client.calibrate(unquoted(chain))


def test_a_universe_reports_a_bad_name_and_carries_state_through_a_series(client):
    series, index = small_series("SERIES")[:3], small_chain("MEMBER")
    chains = [series[2], unquoted(index), series[0], index, series[1]]
    results = {r.index: r for r in client.calibrate_universe(chains, prior="stored", surfaces=True)}
    assert [bool(results[place].error) for place in range(5)] == [False, True, False, False, False]
    assert [results[place].version.version for place in (2, 4, 0)] == [1, 2, 3]
    assert_same(results[3].surface.calibration.surface, volsmith.fit(index).calibration.surface)
    expected = None
    for chain in series:
        state = expected and expected.diagnostics.forwards.state
        expected = volsmith.fit(chain, prior=expected, state=state)
    assert_same(client.get_surface("SERIES", quotes=True).calibration, expected.calibration)
    assert_same(client.get_forwards("SERIES"), expected.diagnostics.forwards)


def test_a_real_chain_is_priced_the_same_over_grpc(client, market_data):
    chain = volsmith.read_chain(market_data / "spx/SPX_2025-09-04_cboe_csv_pt.csv")
    surface = volsmith.fit(chain)
    assert_same(client.calibrate(chain).calibration, surface.calibration)
    live = chain.select(chain.years > 0)
    contracts = (live.strike, live.settlement, live.is_call)
    assert_same(client.price_vanilla("SPX", *contracts).price, surface.price(*contracts))


@pytest.mark.timeout(600)
def test_a_universe_on_ray_gives_the_same_surfaces_and_stops_when_cancelled(start):
    pytest.importorskip("ray")
    server, chain = start("all", ray_workers=1), small_stock_chain()
    chains = [dataclasses.replace(chain, underlying=f"NAME{index}") for index in range(300)]
    with volsmith.Client(server.address) as client:
        results = client.calibrate_universe(chains, surfaces=True)
        first = next(results)
        started = server.children
        assert any("raylet" in child.name() for child in started if child.is_running())
        results.close()
        expected = volsmith.fit(chains[first.index]).calibration.surface
        assert_same(first.surface.calibration.surface, expected)
        eventually(lambda: not any(map(is_alive, started)), "Ray to stop")
        assert len(client.list_surfaces()) < len(chains)
