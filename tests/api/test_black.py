import numpy as np
import pytest
import QuantLib as ql

from volsmith.api.black import black_greeks, black_price, implied_vol, implied_vol_with_status
from volsmith.errors import InputError
from volsmith.kernels.black import VolStatus


def test_scalars_give_scalars_that_match_quantlib():
    peer = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, 95), 100, 0.3 * 0.5**0.5)
    price, greeks = black_price(100, 95, 0.5, 0.3, False), black_greeks(100, 95, 0.5, 0.3, False)
    assert type(price) is type(greeks.delta) is float
    assert price == pytest.approx(peer.value(), rel=1e-13)
    assert greeks[:3] == pytest.approx((peer.deltaForward(), peer.gammaForward(), peer.vega(0.5)))
    assert implied_vol(price, 100, 95, 0.5, False) == pytest.approx(0.3, rel=1e-14)


def test_each_quote_has_a_status_of_its_own():
    vol, status = implied_vol_with_status([[12, 5], [101, np.nan]], 100, 90, 1, True)
    assert np.isnan(vol).tolist() == [[False, True], [True, True]]
    assert [VolStatus(code).name for code in status.flat] == [
        "OK",
        "BELOW_INTRINSIC",
        "ABOVE_BOUND",
        "NOT_FINITE",
    ]
    assert implied_vol_with_status(1, 100, -5, 1, True).status is VolStatus.NOT_POSITIVE


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: implied_vol(1, 100, -5, 1, True), "strike"),
        (lambda: implied_vol(1, 100, 100, 0, True), "years"),
        (lambda: implied_vol(1, 100, 100, 1, "put"), "is_call"),
        (lambda: implied_vol("cheap", 100, 100, 1, True), "price"),
        (lambda: implied_vol(1, 100, 100, 1, True, "bisection"), "method"),
        (lambda: black_price(100, 100, 1, -0.2, True), "vol"),
    ],
)
def test_bad_arguments_are_named(call, field):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == field


@pytest.mark.parametrize("method", ["newton", "regula-falsi"])
def test_the_iterations_converge_from_the_money_to_the_far_wings(method):
    z, vol = np.array([-25, -6, -1, 0, 0.01, 2, 9, 25]), np.array([[0.01], [0.3], [2.5]])
    strike = 100 * np.exp(z * vol)
    price = black_price(100, strike, 1, vol, z > 0)
    assert implied_vol(price, 100, strike, 1, z > 0, method) == pytest.approx(
        vol + 0 * z, rel=1e-10
    )


@pytest.mark.parametrize(
    ("method", "strikes", "tolerance"),
    [
        ("brenner-subrahmanyam", [100], 1e-3),
        ("bharadia", [99, 100, 101], 4e-3),
        ("corrado-miller", [92, 100, 108], 1e-2),
        ("li", [92, 108], 3e-2),
        ("li", [100], 1e-6),
    ],
)
@pytest.mark.parametrize("is_call", [True, False])
def test_each_approximation_is_close_where_it_is_meant_to_be(method, strikes, tolerance, is_call):
    price = black_price(100, strikes, 0.5, 0.2, is_call)
    error = np.abs(implied_vol(price, 100, strikes, 0.5, is_call, method) / 0.2 - 1)
    assert 1e-9 < error.max() < tolerance


def test_an_approximation_with_no_real_value_says_so():
    price = black_price(100, 150, 0.1, 0.2, True)
    vol, status = implied_vol_with_status(price, 100, 150, 0.1, True, "corrado-miller")
    assert np.isnan(vol)
    assert status is VolStatus.NO_SOLUTION
