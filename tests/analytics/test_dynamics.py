import numpy as np
import pytest

from volsmith.analytics.dynamics import principal_components, spot_vol_correlation, variance_skew


def test_skew_is_the_smiles_own_slope_of_variance(index):
    years = index.variance.expiries
    slope = index.variance.jet(np.zeros_like(years), years).smile.slope
    assert variance_skew(index, years) == pytest.approx(slope / years, rel=1e-3)


def test_components_recover_two_planted_factors():
    level, tilt = np.ones(4) / 2, np.array([-3, -1, 1, 3]) / 20**0.5
    shocks = np.random.default_rng(0).normal(size=(4000, 2)) * [0.02, 0.01]
    found = principal_components(np.cumsum(shocks @ [level, tilt], axis=0))
    assert found.shares == pytest.approx([0.8, 0.2, 0, 0], abs=0.02)
    assert found.loadings[0] == pytest.approx(level, abs=0.03)
    assert abs(found.loadings[1] @ tilt) == pytest.approx(1, abs=0.01)


def test_correlation_is_of_log_returns():
    spot = np.array([100.0, 90, 95, 99, 80])
    assert spot_vol_correlation(spot, 2000 / spot**2) == pytest.approx(-1)


@pytest.mark.parametrize("values", [np.array([1.0, 2, 4]), np.ones(9)])
def test_a_short_or_still_series_has_no_statistics(values):
    assert np.isnan(spot_vol_correlation(values, values))
    assert principal_components(values[:, None]) is None
