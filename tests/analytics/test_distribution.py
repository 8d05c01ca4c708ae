import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

from volsmith.analytics.distribution import density, probability_below, quantile


def test_a_flat_smile_is_lognormal(lognormal):
    surface, strike, years = lognormal(0.4), np.array([30.0, 90, 103, 250]), np.ones(4)
    known = lognorm(0.4, scale=100 * np.exp(0.03 - 0.08))
    assert density(surface, strike, years) == pytest.approx(known.pdf(strike), rel=1e-12)
    assert probability_below(surface, strike, years) == pytest.approx(known.cdf(strike), rel=1e-12)
    assert quantile(surface, known.cdf(strike), years) == pytest.approx(strike, rel=1e-11)


def test_density_and_probability_are_the_slopes_of_the_put_price(fitted):
    years = np.full(5, 0.4)
    strike, step = fitted.curve.spot * np.array([0.7, 0.9, 1, 1.1, 1.2]), 1e-4 * fitted.curve.spot
    down, level, up = (
        fitted.european_price(strike + side * step, years, np.full(5, False))
        / fitted.curve.discount(years)
        for side in (-1, 0, 1)
    )
    slope, bend = (up - down) / (2 * step), (up - 2 * level + down) / step**2
    assert probability_below(fitted, strike, years) == pytest.approx(slope, abs=1e-6)
    assert density(fitted, strike, years) == pytest.approx(bend, rel=1e-3)


@given(probability=st.floats(1e-3, 1 - 1e-4), years=st.floats(1e-3, 3))
def test_quantiles_round_trip(fitted, probability, years):
    t = np.array([years])
    price = quantile(fitted, np.array([probability]), t)
    assert probability_below(fitted, price, t) == pytest.approx(probability, abs=1e-10)


def test_a_stock_cannot_end_below_its_coming_dividends(stock):
    years = np.array([0.05])
    strike = stock.curve.shift(years) / 2
    assert strike > 0
    assert density(stock, strike, years) == probability_below(stock, strike, years) == 0
