import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import volsmith
from tests.exact_quotes import has_arbitrage, has_strike_arbitrage
from volsmith.api import models
from volsmith.errors import InputError

SLICED = ["s3", "svi", "sabr", "vanna-volga", "kahale", "wang", "fengler", "benko", "kernel"]
REAL_CHAINS = {
    "SPX": "spx/SPX_2011-01-24_cboe_old.csv",
    "MSFT": "american/MSFT_2023-03-01_deltaneutral_L2.csv",
    "ABM": "universe/31names_2019-08-15_deltaneutral_L3.csv",
}


@pytest.fixture(scope="module")
def market():
    return volsmith.simulate(seed=3, expiries=4, strikes=25)


@pytest.fixture(scope="module", params=REAL_CHAINS)
def real_chain(request, market_data):
    return volsmith.read_chain(market_data / REAL_CHAINS[request.param], underlying=request.param)


@pytest.mark.parametrize("name", SLICED)
def test_each_model_prices_and_survives_saving(market, name, tmp_path):
    surface = volsmith.fit(market.chain, name, settings={"time.interpolation": "stineman"})
    years = surface.diagnostics.expiries[2].years
    forward = surface.forward(years)
    assert surface.vol(forward, years) == pytest.approx(market.true_vol(forward, years), abs=0.005)
    assert 0.03 < surface.local_vol(forward, 0.9 * years) < 0.6
    surface.save(tmp_path / "surface.pb")
    strikes = forward * np.array([0.2, 0.9, 1.1, 4])
    loaded = volsmith.load_surface(tmp_path / "surface.pb")
    assert (loaded.price(strikes, 0.3, True) == surface.price(strikes, 0.3, True)).all()


@pytest.mark.parametrize("name", SLICED)
def test_each_model_is_sensible_on_real_chains_and_keeps_its_claims(real_chain, name):
    surface = volsmith.fit(real_chain, name)
    quotes, variance = surface.diagnostics.quotes, surface.calibration.surface.variance
    assert np.nanmedian(np.abs(quotes.model_vol - quotes.vol)[quotes.scored]) < 0.015
    smiles = models.fitted_smiles(surface)
    assert all(e.reason or e.settlement in smiles for e in surface.diagnostics.expiries)
    for smile in smiles.values():
        jet = smile.jet(np.array([-690.0, -30, -2, 0, 2, 30, 690]))
        assert np.isfinite(jet).all()
        assert (jet.variance > 0).all()
        assert name in ("kernel", "vanna-volga") or not has_strike_arbitrage(smile.total_variance)
    assert name not in ("s3", "svi", "fengler", "benko") or not has_arbitrage(variance)


def test_the_matrix_has_the_markets_vols_within_their_error_bars(market):
    matrix = models.vol_matrix(market.chain)
    row, column = np.nonzero(np.isfinite(matrix.vol))
    truth = market.true_vol(matrix.strikes[column], matrix.years[row])
    assert matrix.vol.shape == (4, len(matrix.strikes))
    assert np.mean(np.abs(matrix.vol[row, column] - truth) < 2 * matrix.error[row, column]) > 0.95


def test_a_comparison_gives_each_model_its_own_settings(market):
    spline, s3, kernel = models.compare_models(
        market.chain, ["spline", "s3", "kernel"], settings={"kernel.bandwidth": 3}
    )
    assert spline.certified
    assert spline.inside_share > s3.inside_share > kernel.inside_share
    assert spline.vol_error < s3.vol_error < kernel.vol_error
    with pytest.raises(InputError, match="does not apply"):
        models.compare_models(market.chain, ["s3"], settings={"svi.rounds": 1})
    with pytest.raises(InputError, match="The models are spline, mixture"):
        models.compare_models(market.chain, ["heston"])


def test_asymptotics_give_the_wings_of_svi_and_a_skew_that_decays_as_one_over_time(market):
    surface = volsmith.fit(market.chain, "svi")
    limits, smiles = models.asymptotics(surface), list(models.fitted_smiles(surface).values())
    put, call = np.array([smile.wing_slopes for smile in smiles]).T
    assert limits.put_slope == pytest.approx(put, rel=1e-3)
    assert limits.call_moment == pytest.approx(models.moment_from_wing_slope(call), rel=1e-2)
    assert limits.skew_decay == pytest.approx(1)
    assert limits.far_vol == pytest.approx(smiles[-1].vol(0), rel=0.02)
    assert limits.short_vol == pytest.approx(surface.vol(surface.spot, 1e-9), rel=1e-3)
    assert limits.short_vol_gap < 1e-3
    assert limits.problems == ()


def test_lees_formulas_are_the_printed_ones_and_invert_each_other():
    slope = np.array([0.01, 0.5, 1.0, 2.0])
    moment = models.moment_from_wing_slope(slope)
    assert moment == pytest.approx(1 / (2 * slope) + slope / 8 - 0.5)
    assert models.wing_slope_from_moment(moment) == pytest.approx(slope)
    assert models.moment_from_wing_slope(0) == np.inf
    assert models.wing_slope_from_moment(np.inf) == 0
    with pytest.raises(InputError, match="from 0 to 2"):
        models.moment_from_wing_slope(2.1)


def test_hagans_expansion_gives_quantlibs_and_antonov_and_spectors_values():
    strikes = np.arange(3, 10) / 100
    vols = models.sabr_vol(0.039, strikes, 1, 0.3, 0.6, 0.02, 0.01, expansion="hagan")
    published = [1.16725837321531, 1.10145609357162, 1.05226642581503, 1.01326171139321]
    published += [0.98110791455717, 0.953860388001395, 0.930289384251337]
    assert vols == pytest.approx(published, abs=1e-12)
    strikes = [0.1, 0.2, 0.5, 0.8, 1, 1.2, 1.5, 2]
    vols = models.sabr_vol(1, strikes, 10, 0.25, 0.3, 0.3, -0.8, expansion="hagan")
    published = [0.7176, 0.5725, 0.3835, 0.2876, 0.2427, 0.2068, 0.1663, 0.1322]
    assert vols == pytest.approx(published, abs=5e-5)


@given(st.floats(0.3, 3), st.floats(0, 0.99), st.floats(0.05, 1), st.floats(-0.9, 0.9))
def test_oblojs_expansion_is_the_printed_formula(strike, beta, nu, rho):
    forward, alpha, power = 1.2345, 0.25, 1 - beta
    z = nu / alpha * (forward**power - strike**power) / power
    chi = np.log((np.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    level = alpha / (forward * strike) ** (power / 2)
    time_term = (
        (power * level) ** 2 / 24 + rho * beta * nu * level / 4 + (2 - 3 * rho**2) * nu**2 / 24
    )
    printed = nu / chi * np.log(forward / strike) * (1 + 2 * time_term)
    assert models.sabr_vol(forward, strike, 2, alpha, beta, nu, rho) == pytest.approx(printed)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(-0.9, 0.9))
def test_alpha_from_the_cubic_gives_the_atm_vol(beta, nu, rho):
    alpha = models.sabr_alpha(50, 2, 0.3, beta, nu, rho)
    assert ql.sabrVolatility(50, 50, 2, alpha, beta, nu, rho) == pytest.approx(0.3, rel=1e-11)


def test_sabr_refuses_what_its_expansion_cannot_give():
    with pytest.raises(InputError, match="positive vol"):
        models.sabr_vol(1, 1, 30, 0.3, 1, 2, -0.95)
    with pytest.raises(InputError, match="low enough"):
        models.sabr_alpha(1, 10, 2, 1, 1, -0.9)
