from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.pricing.surfaces import Flat, Skewed, surface_of, valued
from volsmith.errors import InputError, LimitError
from volsmith.pricing.contracts import Contracts, PriceStatus
from volsmith.pricing.single import price_vanilla
from volsmith.pricing.terms import Terms
from volsmith.pricing.valuation import EngineUsed, value

FLAT = surface_of(Flat())
PAYER = surface_of(Skewed(), dividends=[(30, 3), (365, 3)], proportional=0.01)


@pytest.mark.parametrize(
    ("bad", "status"),
    [
        ({"strike": -1}, PriceStatus.BAD_STRIKE),
        ({"strike": np.nan}, PriceStatus.BAD_STRIKE),
        ({"years": 0}, PriceStatus.EXPIRED),
        ({"years": 1e-300, "is_american": True}, PriceStatus.EXPIRED),
        ({"years": np.nan}, PriceStatus.BAD_EXPIRY),
        ({"years": 101}, PriceStatus.BAD_EXPIRY),
        ({"lower_barrier": 0}, PriceStatus.BAD_BARRIER),
        ({"lower_barrier": 95, "upper_barrier": 90}, PriceStatus.BAD_BARRIER),
        ({"knock_in": True}, PriceStatus.BAD_BARRIER),
        ({"lower_barrier": 90, "is_american": True, "is_digital": True}, PriceStatus.BAD_BARRIER),
        ({"rebate": 1}, PriceStatus.BAD_REBATE),
        ({"rebate": -1, "lower_barrier": 90}, PriceStatus.BAD_REBATE),
    ],
)
def test_a_bad_row_gets_a_status_and_spoils_no_other(bad, status):
    good = Contracts.of(100, 1.0, True)[0]._asdict()
    columns = {name: [bad.get(name, term), term] for name, term in good.items()}
    valuation = value(FLAT, Contracts.of(**columns), greeks=True)
    assert valuation.status.tolist() == [status, PriceStatus.OK]
    assert np.isnan([valuation.price[0], valuation.greeks.delta[0]]).all()
    assert valuation.price[1] == valued(FLAT, 100, 1.0, True).price[0]
    with pytest.raises(InputError, match="contract 0") as caught:
        valuation.require_ok()
    assert caught.value.field == status.field


def test_each_contract_of_a_mixed_batch_gets_its_engine_and_its_own_result():
    terms = {
        "is_american": [False, True, False, True, False],
        "is_digital": [False, False, True, True, False],
        "upper_barrier": [np.nan] * 4 + [120],
    }
    fast = Terms(accuracy="fast")
    batch = valued(PAYER, 95, 0.5, False, terms=fast, greeks=True, **terms)
    assert [EngineUsed(code).name for code in batch.engine] == [
        "BLACK",
        "AMERICAN",
        "BLACK",
        "PDE",
        "PDE",
    ]
    for row in range(5):
        alone = value(PAYER, Contracts.of(**batch.contracts[row]._asdict()), fast, greeks=True)
        assert alone.price[0] == batch.price[row]
        assert np.array(alone.greeks)[:, 0].tolist() == np.array(batch.greeks)[:, row].tolist()


@given(
    st.floats(0.01, 3),
    st.floats(1e-4, 5),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 1.02]),
    st.sampled_from(["fast", "standard"]),
)
def test_the_scalar_path_equals_the_batch_to_the_bit(
    index, stock, level, years, call, american, move, accuracy
):
    dropping = replace(stock, curve=replace(stock.curve, dividend_model="spot"))
    for surface in (index, stock, dropping, FLAT, PAYER):
        strike = level * surface.curve.spot
        terms = Terms(accuracy=accuracy, spot=move and move * surface.curve.spot)
        one = price_vanilla(surface, strike, years, call, american, terms)
        batch = valued(surface, [strike, 90], [years, 1], call, american, terms=terms)
        assert one[:4] == (batch.price[0], batch.vol[0], batch.forward[0], batch.discount[0])


def test_a_digital_is_the_slope_of_the_vanilla_in_its_strike():
    strike = np.array([1.0, 70, 100, 130])
    below, above = (valued(PAYER, strike + step, 0.5, True).price for step in (-1e-3, 1e-3))
    calls, puts = (valued(PAYER, strike, 0.5, call, is_digital=True) for call in (True, False))
    assert calls.price == pytest.approx((below - above) / 2e-3, abs=1e-6)
    assert calls.price + puts.price == pytest.approx(calls.discount)


@given(
    st.sampled_from([1e-300, 3.0, 80.0, 100.0, 130.0, 1e300]),
    st.sampled_from([1e-12, 30 / 365, 1.0, 100.0]),
    st.sampled_from([np.nan, 1e-300, 3.0, 99.999, 100.0]),
    st.sampled_from([100.001, 130.0, 1e300]),
    st.tuples(*[st.booleans()] * 3),
)
def test_extreme_barrier_contracts_stay_within_their_bounds(strike, years, lower, upper, choices):
    is_call, is_american, knock_in = choices
    barriers = {"lower_barrier": lower, "upper_barrier": upper, "knock_in": knock_in}
    fast = Terms(accuracy="fast")
    price = valued(PAYER, strike, years, is_call, is_american, terms=fast, **barriers).price[0]
    assert 0 <= price <= 1.001 * (100 if is_call else strike)


@pytest.mark.parametrize("count", [1, 10])
def test_a_surface_with_no_finite_vol_fails_its_rows_without_raising(count):
    contracts = Contracts.of(np.full(count, 100.0), 1.0, True)
    for engine in ("auto", "pde"):
        valuation = value(surface_of(Flat(np.nan)), contracts, Terms(engine))
        assert (valuation.status == PriceStatus.FAILED).all()


def test_work_past_the_limits_is_refused_before_it_starts():
    with pytest.raises(LimitError, match="1,000,000"):
        Contracts.of(np.ones((100_000, 1)), np.ones(100_000), True)
    with pytest.raises(LimitError, match="250 solves with Greeks"):
        value(FLAT, Contracts.of(np.full(251, 100.0), 1.0, True), Terms("pde"), greeks=True)


def test_a_caller_can_stop_a_slow_batch():
    def interrupt():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        value(FLAT, Contracts.of(100, 1.0, True), Terms("pde"), interrupt=interrupt)
