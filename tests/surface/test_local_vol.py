import numpy as np
import pytest

import volsmith
from tests.pricing.surfaces import Flat, Skewed, SquareRoot, surface_of
from volsmith.kernels._dupire import spline_rows
from volsmith.simulation.market import simulate
from volsmith.surface.local_vol import local_vol

SPOTS = np.array([70.0, 90.0, 100.0, 125.0])


def test_cev_prices_give_back_their_local_vol():
    vol, floored = local_vol(surface_of(SquareRoot(), 0.0, 0.0), SPOTS, np.full(4, 0.7))
    assert vol == pytest.approx(0.3 * np.sqrt(100 / SPOTS), rel=1e-5)
    assert not floored.any()


def test_it_is_dupires_formula_in_prices_with_rates_and_dividends():
    surface = surface_of(Skewed(), 0.05, 0.02, [(100, 3), (300, 3)])

    def call(strike=0.0, years=0.0):
        return surface.european_price(SPOTS + strike, np.full(4, 0.5 + years), SPOTS > 0)

    theta, slope = (call(years=1e-4) - call(years=-1e-4)) / 2e-4, (call(0.02) - call(-0.02)) / 0.04
    bend = (call(0.02) - 2 * call() + call(-0.02)) / 0.02**2
    variance = 2 * (theta + 0.03 * SPOTS * slope + 0.02 * call()) / (SPOTS**2 * bend)
    assert local_vol(surface, SPOTS, np.full(4, 0.5)).vol ** 2 == pytest.approx(variance, rel=1e-4)


def test_a_stock_worth_only_its_dividends_does_not_move():
    vol, floored = local_vol(
        surface_of(Flat(), dividends=[(300, 5)]), np.array([4.0]), np.array([0.5])
    )
    assert (vol[0], floored[0]) == (0, False)


def test_the_floor_stands_in_where_there_is_arbitrage_and_is_counted():
    spots = np.linspace(50, 150, 101)
    vol, floored = local_vol(surface_of(Skewed(phi=30)), spots, np.full(101, 2.0), floor=0.03)
    assert 0 < floored.sum() < 101
    assert (vol[floored] == 0.03).all()
    assert (vol[~floored] > 0.03).all()


@pytest.fixture(scope="module")
def certified():
    return volsmith.fit(simulate().chain).calibration.surface


def test_a_certified_surface_is_never_floored(certified):
    vol, floored = local_vol(certified, 50 * SPOTS, np.full(4, 0.5), floor=0.9)
    assert not floored.any()
    assert (vol < 0.9).all()


def test_the_grid_kernel_gives_the_splines_own_jets(certified):
    variance = certified.variance
    years = np.array([1e-4, variance.expiries[2], 0.4, 30.0])
    k = np.linspace(-3, 2, 301) + years[:, None] / 100
    rows = spline_rows(variance.splines, k, variance.clock.time(years))
    jets = variance.jet(k.ravel(), np.repeat(years, 301)).smile
    assert rows.reshape(3, -1) == pytest.approx(np.array(jets), rel=1e-11, abs=1e-13)
