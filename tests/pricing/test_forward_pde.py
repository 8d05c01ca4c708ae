from dataclasses import replace

import numpy as np
import pytest

import volsmith
from benchmarks.harness import SPX_CHAINS
from tests.pricing.surfaces import Skewed, surface_of, valued
from volsmith.pricing.forward_pde import solve_forward
from volsmith.pricing.grid import Resolution
from volsmith.pricing.repricing import reprice
from volsmith.pricing.terms import Terms
from volsmith.simulation.market import simulate

BASIS_POINT = 1e-4


@pytest.mark.parametrize("name", ["index", "stock"])
def test_a_certified_surface_is_repriced_with_no_floor(request, name):
    table = reprice(request.getfixturevalue(name), None, Terms(floor=0.5))
    assert table.largest_vol_error < 0.1 * BASIS_POINT
    assert table.floored_points == 0


@pytest.mark.parametrize("file", SPX_CHAINS)
def test_real_surfaces_are_repriced_to_a_basis_point(market_data, file):
    table = volsmith.fit(volsmith.read_chain(market_data / file)).repricing()
    assert np.abs(table.vol_error[table.years >= 1 / 365]).max() < BASIS_POINT
    assert table.floored_points == 0


@pytest.mark.parametrize("interpolation", ["linear", "monotone-cubic"])
def test_a_parametric_surface_is_repriced_however_it_is_joined(interpolation):
    fitted = volsmith.fit(simulate(expiries=5).chain, "s3").calibration.surface
    surface = replace(fitted, variance=replace(fitted.variance, interpolation=interpolation))
    assert reprice(surface, None, Terms("pde", "fast")).largest_vol_error < BASIS_POINT


def test_convergence_is_second_order():
    surface, strike, years = surface_of(Skewed()), np.array([80.0, 100.0, 120.0]), np.ones(3)
    solution = solve_forward(surface, strike, years, strike > 0, Resolution(12, 40), 0.0)
    exact = surface.european_price(strike, years, strike > 0)
    assert (solution.coarse - exact) / (solution.fine - exact) == pytest.approx(4, abs=0.1)


def test_a_batch_of_many_expiries_and_far_strikes_is_solved_in_parts(stock):
    years = np.geomspace(1e-6, 20, 150)
    contracts = (stock, np.resize([1e-3, 80, 100, 125, 1e7], 150), years, np.arange(150) % 2)
    solved = valued(*contracts, terms=Terms("pde", "fast")).price
    assert solved == pytest.approx(valued(*contracts).price, abs=2e-3)


def test_arbitrage_shows_as_floored_points_in_both_directions():
    surface = surface_of(Skewed(phi=30))
    for strikes in ([100], np.linspace(80, 120, 10)):
        priced = valued(surface, strikes, 2.0, True, terms=Terms("pde", "fast"))
        assert (priced.floored_points > 0).all()
