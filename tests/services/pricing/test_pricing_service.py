from datetime import UTC, date, datetime

import grpc
import numpy as np
import pytest
from google.rpc import error_details_pb2, status_pb2

import volsmith
from tests.values import assert_same, small_stock_surface, small_surface
from volsmith.errors import InputError, LimitError, NotFoundError, ServiceError
from volsmith.kernels.black import VolStatus
from volsmith.pricing.contracts import PriceStatus
from volsmith.v1 import pricing_service_pb2 as pb
from volsmith.v1.pricing_service_pb2_grpc import PricingServiceStub

JUNE = date(2025, 6, 20)


@pytest.fixture(params=[small_surface, small_stock_surface], ids=["index", "stock"])
def surface(request):
    return request.param()


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield PricingServiceStub(channel)


@pytest.mark.parametrize("expiry", [0.4, JUNE, datetime(2025, 9, 19, 13, 30, tzinfo=UTC)])
@pytest.mark.parametrize(
    "terms",
    [{}, {"exercise": "european"}, {"exercise": "american"}, {"engine": "pde", "accuracy": "fast"}],
    ids=str,
)
def test_a_served_price_equals_the_librarys(client, surface, expiry, terms):
    strike = 1.02 * surface.spot
    served = client.price_vanilla(surface.underlying, strike, expiry, False, **terms)
    assert served.price == surface.price(strike, expiry, False, **terms)
    assert (served.vol, served.years) == (surface.vol(strike, expiry), surface.years(expiry))
    valuation = surface.valuation(strike, expiry, False, **terms)
    assert (served.forward, served.discount) == (valuation.forward[0], valuation.discount[0])
    is_american = terms.get("exercise", surface.exercise) == "american"
    assert served.engine == terms.get("engine", "american" if is_american else "black")
    assert (served.version, served.spot) == (1, surface.spot)
    assert served.age_seconds == pytest.approx(
        (datetime.now(UTC) - surface.as_of).total_seconds(), abs=600
    )


@pytest.mark.parametrize("dynamics", ["sticky-strike", "sticky-moneyness", 1.5])
def test_greeks_at_a_newer_spot_equal_the_librarys(client, surface, dynamics):
    contract, terms = (
        (surface.spot, JUNE, True),
        {"spot": 1.01 * surface.spot, "dynamics": dynamics},
    )
    served = client.price_vanilla(surface.underlying, *contract, greeks=True, **terms)
    assert served.greeks == surface.greeks(*contract, **terms)
    assert served.price == surface.price(*contract, **terms)
    plain = client.price_vanilla(surface.underlying, *contract, **terms)
    assert (plain.price, plain.forward, plain.spot) == (served.price, served.forward, terms["spot"])


def test_a_batch_broadcasts_and_equals_the_librarys(client, surface):
    contracts = (surface.spot * np.array([[0.9], [1.0], [1.1]]), [0.1, 0.6], [True, False])
    served = client.price_vanilla(surface.underlying, *contracts, greeks=True)
    assert_same(served.price, surface.price(*contracts))
    assert_same(served.greeks, surface.greeks(*contracts))


def test_a_bad_row_gets_a_status_and_spoils_no_other(client):
    served = client.price_vanilla("INDEX", [5000, -1, 5000, 5000], [0.5, 0.5, -1, np.nan], True)
    assert served.status.tolist() == [
        PriceStatus.OK,
        PriceStatus.BAD_STRIKE,
        PriceStatus.EXPIRED,
        PriceStatus.BAD_EXPIRY,
    ]
    assert served.price[0] == small_surface().price(5000, 0.5, True)
    assert np.isnan(served.price[1:]).all()


def test_barriers_and_digitals_equal_the_librarys(client, surface):
    name, contract = surface.underlying, (surface.spot, 0.5, True)
    terms = {"upper_barrier": 1.2 * surface.spot, "rebate": 1.0, "accuracy": "fast"}
    for more in ({}, {"knock": "in"}, {"lower_barrier": 0.8 * surface.spot, "rebate_at": "expiry"}):
        served = client.price_barrier(name, *contract, **terms, **more)
        assert served.price == surface.barrier_price(*contract, **terms, **more)
    digital = client.price_barrier(name, *contract, payoff="digital")
    assert digital.price == surface.digital_price(*contract)


def test_local_vols_equal_the_librarys(client, surface, stub):
    spots, years = surface.spot * np.array([0.9, 1.0, 1.1]), np.array([[0.1], [0.7]])
    expected = surface.local_vol(spots, years)
    assert_same(client.local_vol(surface.underlying, spots, years), expected)
    request = pb.GetLocalVolRequest(
        underlying=surface.underlying, spot=spots, expiries={"years": years.ravel()}, as_grid=True
    )
    assert stub.GetLocalVol(request).local_vol == expected.ravel().tolist()


def test_implying_a_served_price_gives_its_vol_back(client, surface):
    contracts = (surface.spot * np.array([0.9, 1.0, 1.05]), 0.5, [False, True, False])
    implied = client.imply_vol(surface.underlying, surface.price(*contracts), *contracts)
    np.testing.assert_allclose(implied.vol, surface.vol(*contracts[:2]), atol=2e-5)
    strike = 1.2 * surface.spot
    hopeless = client.imply_vol(surface.underlying, [1e-3, 1e9, np.nan], strike, 0.5, False)
    assert hopeless.status.tolist() == [
        VolStatus.BELOW_INTRINSIC,
        VolStatus.ABOVE_BOUND,
        VolStatus.NOT_FINITE,
    ]


def test_vols_can_be_implied_with_no_surface(stub):
    request = pb.ImplyVolRequest(
        price=[8.0, 200.0], forward=[100], strike=[100], expiries={"years": [1]}, is_call=[True]
    )
    response = stub.ImplyVol(request)
    assert response.vol[0] == volsmith.implied_vol(8.0, 100, 100, 1, True)
    assert response.status == [pb.VOL_STATUS_OK, pb.VOL_STATUS_ABOVE_BOUND]


def test_bad_requests_raise_what_the_library_would(client):
    with pytest.raises(NotFoundError, match="NOPE"):
        client.price_vanilla("NOPE", 100, 0.5, True)
    with pytest.raises(InputError, match="expired"):
        client.price_vanilla("INDEX", 5000, date(2020, 1, 17), True)
    with pytest.raises(LimitError, match="100,000"):
        client.price_vanilla("INDEX", np.ones(100_001), 0.5, True)
    with pytest.raises(ServiceError, match="maximum age") as caught:
        client.price_vanilla("INDEX", 5000, 0.5, True, max_age=60)
    assert caught.value.code == "FAILED_PRECONDITION"


def test_a_status_names_the_field_to_blame(stub):
    request = pb.PriceVanillaRequest(
        underlying="INDEX", strike=-5, expiry={"years": 1}, is_call=True
    )
    with pytest.raises(grpc.RpcError) as caught:
        stub.PriceVanilla(request)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    trailers, blame = dict(caught.value.trailing_metadata()), error_details_pb2.BadRequest()
    details = status_pb2.Status.FromString(trailers["grpc-status-details-bin"]).details
    assert any(detail.Unpack(blame) for detail in details)
    assert blame.field_violations[0].field == "strike"
