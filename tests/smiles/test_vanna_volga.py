import numpy as np
import pytest
from scipy.stats import norm

from tests.exact_quotes import assert_jet_matches_differences, out_of_the_money
from volsmith.errors import InputError
from volsmith.smiles.vanna_volga import VannaVolgaSmile

PIVOTS, VOLS = np.array([-0.12, 0.01, 0.15]), np.array([0.22, 0.2, 0.195])
SMILE = VannaVolgaSmile(PIVOTS, VOLS**2, -0.3, 0.3)


def test_prices_are_those_of_the_three_hedging_equations():
    def greeks(k):
        d1 = -k / 0.2 + 0.1
        return norm.pdf(d1) * np.array([np.ones_like(k), d1 * (d1 - 0.2) / 0.2, -(d1 - 0.2) / 0.2])

    k = np.linspace(-0.3, 0.3, 13)
    weights = np.linalg.solve(greeks(PIVOTS), greeks(k))
    costs = out_of_the_money(PIVOTS, VOLS**2) - out_of_the_money(PIVOTS, 0.04)
    expected = out_of_the_money(k, 0.04) + costs @ weights
    assert out_of_the_money(k, SMILE.total_variance(k)) == pytest.approx(expected, rel=1e-10)


def test_the_jet_is_the_variances_in_the_tails_too():
    assert_jet_matches_differences(SMILE, np.array([-40, -1, -0.2, -0.01, 0.1, 0.5, 40]))


def test_a_range_with_negative_prices_is_refused():
    with pytest.raises(InputError, match="must be positive from lowest to highest"):
        VannaVolgaSmile(PIVOTS, np.array([0.25, 0.2, 0.12]) ** 2, -1, 1)
