from datetime import date

import numpy as np
import pytest

import volsmith
from volsmith.errors import InputError
from volsmith.pricing.contracts import PriceStatus
from volsmith.simulation.market import simulate_stock

EXPIRY = date(2025, 12, 19)


@pytest.fixture(scope="module")
def chain():
    return simulate_stock(disclose=True).chain


@pytest.fixture(scope="module")
def surface(chain):
    return volsmith.fit(chain)


def test_scalars_give_scalars_and_arrays_broadcast(surface):
    table = surface.price([[90], [110]], [0.5, 1.0, 2.0], False)
    assert (
        table.shape == surface.greeks([[90], [110]], [0.5, 1.0, 2.0], False).vanna.shape == (2, 3)
    )
    assert surface.price(110, 1.0, False) == table[1, 1]
    scalars = surface.greeks(100, EXPIRY, True).delta, surface.local_vol(100, EXPIRY)
    assert {type(each) for each in (*scalars, surface.price(100, 1, 1))} == {float}
    assert surface.price([], 1.0, True).shape == (0,)


def test_a_vanilla_has_the_listed_style_and_an_exotic_is_european(surface):
    assert surface.price(110, 1.0, False) > surface.price(110, 1.0, False, "european") + 0.05
    batch = surface.valuation(
        110,
        1.0,
        False,
        payoff=["vanilla", "digital", "vanilla"],
        upper_barrier=[np.nan, np.nan, 130],
    )
    assert batch.price.tolist() == [
        surface.price(110, 1.0, False),
        surface.digital_price(110, 1.0, False, "european"),
        surface.barrier_price(110, 1.0, False, "european", upper_barrier=130),
    ]


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_implied_vol_inverts_price(surface, exercise):
    price = surface.price([90, 105], EXPIRY, False, exercise)
    vol = surface.implied_vol(price, [90, 105], EXPIRY, False, exercise)
    assert vol == pytest.approx(surface.vol([90, 105], EXPIRY), rel=1e-6)


def test_a_batch_reports_an_expired_row_where_price_raises(surface):
    batch = surface.valuation(100, [EXPIRY, date(2020, 1, 17)], True)
    assert batch.status.tolist() == [PriceStatus.OK, PriceStatus.EXPIRED]
    with pytest.raises(InputError, match="expired"):
        surface.price(100, date(2020, 1, 17), True)


@pytest.mark.parametrize(
    "bad",
    [
        {"strike": -5},
        {"is_call": "put"},
        {"exercise": "bermudan"},
        {"engine": "monte-carlo"},
        {"accuracy": "best"},
        {"spot": 0},
        {"spot": [99, 101]},
        {"dynamics": "sticky"},
        {"dynamics": 150},
    ],
)
def test_a_bad_argument_is_named(surface, bad):
    with pytest.raises(InputError) as caught:
        surface.price(**{"strike": 100.0, "expiry": 1.0, "is_call": True} | bad)
    assert [caught.value.field] == list(bad)


def test_a_barrier_option_needs_a_barrier(surface):
    with pytest.raises(InputError, match="lower_barrier, upper_barrier or both"):
        surface.barrier_price(100, 1.0, True)


def test_the_repricing_table_sets_the_pde_beside_the_quotes(surface, chain):
    table = surface.repricing(chain)
    assert table.pde_price == pytest.approx(table.surface_price, abs=1e-4)
    assert table.surface_price == pytest.approx(
        surface.price(table.strike, table.years, table.is_call)
    )
    assert np.median(np.abs(table.relative_error)) < 0.01
    assert sum(len(part.strike) for part in table.by_expiry()) == len(table.strike)
