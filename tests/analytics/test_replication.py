from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from volsmith.analytics.replication import moments, variance_swap, vol_index
from volsmith.simulation.bates import Bates
from volsmith.simulation.market import INDEX, STOCK

EARNINGS = replace(STOCK, earnings_move=0.08, earnings_years=0.01)


@dataclass(frozen=True)
class TrueVariance:
    model: Bates

    def total_variance(self, log_moneyness, years):
        return self.model.implied_vol(log_moneyness, years) ** 2 * years


@pytest.mark.parametrize(("vol", "years"), [(0.1, 1e-4), (0.2, 1.0), (1.5, 3.0)])
def test_a_flat_smile_has_normal_moments(lognormal, vol, years):
    surface, t = lognormal(vol), np.array([years])
    assert variance_swap(surface, t) == pytest.approx(vol, rel=1e-10)
    expected = [-(vol**2) * years / 2, vol * years**0.5, 0, 3]
    assert np.ravel(moments(surface, t)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("model", [INDEX, STOCK, EARNINGS])
@pytest.mark.parametrize("years", [0.02, 0.25, 1.0])
def test_the_true_smile_gives_the_closed_forms(lognormal, model, years):
    surface, t = replace(lognormal(0.2), variance=TrueVariance(model)), np.array([years])
    fair = (model.log_contract_variance(years) / years) ** 0.5
    assert variance_swap(surface, t) == pytest.approx(fair, rel=1e-6)
    assert np.ravel(moments(surface, t)) == pytest.approx(model.moments(years), rel=1e-4)


def test_a_fit_to_noisy_quotes_is_near_the_closed_forms(index):
    years = index.variance.expiries[index.variance.expiries > 0.08]
    fair = [(INDEX.log_contract_variance(t) / t) ** 0.5 for t in years]
    assert variance_swap(index, years) == pytest.approx(fair, abs=1e-3)
    found, true = moments(index, years), np.transpose([INDEX.moments(t) for t in years])
    assert found.deviation == pytest.approx(true[1], rel=0.01)
    assert found.skewness == pytest.approx(true[2], rel=0.1)
    assert found.kurtosis == pytest.approx(true[3], rel=0.25)


def test_cash_dividends_shift_the_distribution(lognormal, stock):
    surface, years = replace(lognormal(0.3), curve=stock.curve), np.array([0.5])
    (forward,), (shift,) = stock.curve.forward_and_shift(years)

    def weighted_log_return(z):
        price = shift + (forward - shift) * np.exp(0.3 * 0.5**0.5 * z - 0.0225)
        return np.log(price / forward) * norm.pdf(z)

    assert moments(surface, years).mean == pytest.approx(quad(weighted_log_return, -9, 9)[0])


def test_the_index_is_the_thirty_day_variance_swap(index):
    years = 30 / 365
    fair = (INDEX.log_contract_variance(years) / years) ** 0.5
    assert vol_index(index) == pytest.approx(fair, abs=1e-3)
    assert vol_index(index, 3650) == pytest.approx(variance_swap(index, np.array([10.0]))[0])
