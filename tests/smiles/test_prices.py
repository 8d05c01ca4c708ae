import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from volsmith.smiles.asymptotics import slope_from_moment
from volsmith.smiles.prices import power_tail, price_jet, smile_jet
from volsmith.smiles.protocol import SmileJet


@given(st.floats(-30, 30), st.floats(1e-5, 4), st.floats(-0.01, 0.01), st.floats(-0.1, 1))
def test_a_jet_survives_the_trip_through_prices_that_underflow(k, variance, slope, curvature):
    k, *jet = (np.array([value]) for value in (k, variance, slope * variance, curvature))
    back = smile_jet(k, price_jet(k, SmileJet(*jet)))
    assert back.variance == pytest.approx(jet[0], rel=1e-8)
    assert back.slope == pytest.approx(jet[1], abs=1e-7)
    assert back.curvature == pytest.approx(jet[2], abs=1e-4)


def test_a_price_too_small_for_a_float_has_the_right_logarithm():
    with mpmath.workdps(50):
        d1 = mpmath.mpf(-1) / mpmath.mpf("0.01") + mpmath.mpf("0.005")
        exact = mpmath.log(mpmath.ncdf(d1) - mpmath.e * mpmath.ncdf(d1 - mpmath.mpf("0.01")))
    flat = SmileJet(np.array([1e-4]), np.zeros(1), np.zeros(1))
    assert price_jet(np.ones(1), flat).log_price[0] == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.parametrize(("side", "power", "moment"), [(-1, 4.0, 3.0), (1, 4.0, 4.0)])
def test_a_power_tail_ends_with_the_slope_of_lees_formula(side, power, moment):
    k = np.array([side * 5000.0])
    slope = smile_jet(k, power_tail(k, side * 0.3, -5.0, power)).slope
    assert side * slope == pytest.approx(slope_from_moment(np.array([moment])), rel=1e-3)
